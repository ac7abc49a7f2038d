import { issuerNames } from '../../discovery/issuer.js';
import { LanyardError, quoted } from '../../errors.js';
import { type Emit, reportAs } from '../../events.js';
import type { Provider } from '../../provider/provider.js';
import { withoutLastSlash } from '../../transport/urls.js';
import { single } from '../http/form.js';
import { page } from '../http/responses.js';
import type { Connection } from '../providers/connection.js';
import { type LogoutDelivery, unknownName } from '../providers/logout-delivery.js';

interface Parts {
  delivery: LogoutDelivery;
  emit: Emit;
}

/** It holds nothing, so any site may frame it. This also overrides an `X-Frame-Options` that the app has set. */
const FRAMEABLE = {
  'content-security-policy': "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors *",
};

/** Compares with the discovered issuer, or with the configured one if discovery is down. */
async function isOurIssuer({ discovery, settings }: Provider, iss: string): Promise<boolean> {
  const isNamed = (issuer: string) => issuerNames(issuer, settings.tenants).includes(iss);
  return (async () => isNamed((await discovery.metadata()).issuer))().catch(
    () => withoutLastSlash(iss) === settings.issuer,
  );
}

async function apply(
  { settings, provider, layer }: Connection,
  search: string,
  receivedAt: number,
): Promise<void> {
  const query = new URLSearchParams(search);
  const sid = single(query, 'sid');
  const ignore = (problem: string) => {
    const error = new LanyardError('invalid_token', `A front-channel logout ended nothing: ${problem}.`);
    provider.emit({ type: 'failure', operation: 'frontchannel_logout', error });
  };
  const iss = single(query, 'iss');
  if (!settings.logout.frontChannel) ignore('"logout.frontChannel" is not on for this provider');
  else if (!sid) ignore('it has no "sid". At the provider, turn on "session required" for this address');
  else if (query.has('iss') && !(await isOurIssuer(provider, iss ?? '')))
    ignore(`its "iss" is ${quoted(iss)}, which is not this provider`);
  else await layer.logouts.frontChannel(sid, receivedAt);
}

/**
 * Front-Channel Logout 1.0. Browsers send no cookie into a frame on another site, so the session is found by `sid`.
 * The answer is always the same: nobody reads it but someone who is guessing.
 */
export async function frontchannelLogout(
  { delivery, emit }: Parts,
  request: Request,
  name: string | undefined,
): Promise<Response> {
  const text = new URL(request.url).search;
  const report = reportAs(emit, 'frontchannel_logout');
  if ((await delivery.send(name, { kind: 'sid', text }, apply).catch(report)) === false)
    report(unknownName(name));
  return page(200, 'Signed out', '', FRAMEABLE);
}
