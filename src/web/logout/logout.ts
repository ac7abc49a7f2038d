/**
 * The three logout routes. This file is the one that the user posts to. `back-channel.ts` and `front-channel.ts` take a
 * logout that the provider reports. Each checks its request and finds the provider, and `session/logout/` ends the
 * sessions.
 */

import { debug } from '../../debug.js';
import { hasCode, quoted } from '../../errors.js';
import { reportAs } from '../../events.js';
import { endSessionUrl } from '../../provider/end-session.js';
import { awaitRevocations, type Ended, LOGOUT_WAIT_MS } from '../../session/layer.js';
import { within } from '../../support/waiting.js';
import { parseUrl } from '../../transport/urls.js';
import { type ErrorPageParts, logoutFailed } from '../http/error-pages.js';
import type { Host } from '../http/hosts.js';
import { isHtmx, loadsPage, requestInfoOf } from '../http/request-info.js';
import { json, redirect } from '../http/responses.js';
import type { Connection } from '../providers/connection.js';
import { nameIn, type ProviderDirectory } from '../providers/directory.js';
import type { LogoutDelivery } from '../providers/logout-delivery.js';
import { COOLDOWN_SECONDS, silentCooldown } from '../sign-in/silent.js';

interface Parts extends ErrorPageParts, Host {
  directory: ProviderDirectory;
  delivery: LogoutDelivery;
  /** Where a user lands whose provider is not known. */
  redirectUri: string | undefined;
  /** With `spa`, a script is told where to go, since it cannot follow a redirect to the provider. */
  answersScripts: boolean;
}

/**
 * The CSRF check. A browser always says where a POST came from, so a request with none of these headers is not a
 * browser's, and cannot be forged by another site.
 */
function isSameOrigin({ headers }: Request, ours: string): boolean {
  const origin = headers.get('origin');
  const site = headers.get('sec-fetch-site');
  if (site && site !== 'same-origin') return false;
  // A page with Referrer-Policy: no-referrer sends Origin: null, even to itself.
  if (origin) return origin === ours || (origin === 'null' && site === 'same-origin');
  const referer = headers.get('referer');
  return !referer || parseUrl(referer)?.origin === ours;
}

async function providerPage(
  { provider, settings }: Connection,
  ended: Ended | undefined,
  redirectUri: string | undefined,
): Promise<URL | undefined> {
  const { atProvider, idTokenHint, params } = settings.logout;
  if (!atProvider) return undefined;
  const parameters = { ...(redirectUri && { post_logout_redirect_uri: redirectUri }), ...params };
  const url = endSessionUrl(provider, idTokenHint ? ended?.idToken : undefined, parameters).catch(
    reportAs(provider.emit, 'logout'),
  );
  return within(url, LOGOUT_WAIT_MS, () => undefined);
}

const signOut = ({ layer }: Connection, cookie: string) => layer.signOut(cookie);

/**
 * The provider of a session cookie. If its options are wrong, trying again would not help, so this gives `undefined`
 * and the logout still clears the cookie.
 */
function providerOf({ delivery }: Parts, cookie: string): Promise<Connection | undefined> {
  return delivery
    .findOrHold(nameIn(cookie), { kind: 'cookie', text: cookie }, signOut)
    .catch((error: unknown) => (hasCode(error, 'invalid_config') ? undefined : Promise.reject(error)));
}

/** With no cookie to name the provider, as after `session.maxAge`, it is known only if the app has just one. */
const soleListed = (directory: ProviderDirectory) =>
  directory.names?.length === 1 ? directory.open()[0] : undefined;

export async function logout(parts: Parts, request: Request): Promise<Response> {
  const { site, cookies, directory } = parts;
  const { header } = requestInfoOf(request);
  const origin = header('origin');
  if (!isSameOrigin(request, site.origin) && !site.isSpaOrigin(origin)) {
    debug?.(
      `logout: refused, as it came from ${quoted(origin ?? undefined)} (${quoted(header('sec-fetch-site') ?? undefined)}), and "baseUrl" is ${site.origin}`,
    );
    return json(403, { error: 'forbidden', message: `Logout must be posted from ${site.origin}.` });
  }
  const isScript = isHtmx(header) || (parts.answersScripts && !loadsPage(header));
  try {
    const cookie = cookies.session(request.headers.get('cookie'));
    const connection = directory.only ?? (cookie ? await providerOf(parts, cookie) : soleListed(directory));
    const ended = cookie ? await connection?.layer.signOut(cookie) : undefined;
    const given = connection ? connection.settings.logout.redirectUri : parts.redirectUri;
    const redirectUri = given && site.absolute(given);
    // Go to the provider's logout page even if there was no session here, as after the idle time. The provider's
    // session may live on, and would sign in the next person at this computer.
    const [next] = await Promise.all([
      connection && providerPage(connection, ended, redirectUri),
      awaitRevocations([ended]),
    ]);
    const location =
      next ?? new URL(redirectUri ?? (site.isSpaOrigin(origin) ? origin : site.absolute(site.home)));
    // Hold off silent sign-ins after a logout. Only a browser needs that cookie.
    const isBrowser = request.headers.has('accept') || request.headers.has('sec-fetch-site');
    const cooldown = isBrowser ? [silentCooldown(parts).set(COOLDOWN_SECONDS)] : [];
    const cleared = [cookies.clear(cookies.sessionName), ...cooldown];
    if (!isScript) return redirect('POST', location.href, cleared);
    const response = json(
      200,
      { logoutUrl: location.href },
      isHtmx(header) ? { 'hx-redirect': location.href } : {},
    );
    for (const each of cleared) response.headers.append('set-cookie', each);
    return response;
  } catch (error) {
    // The cookie stays, or the user could not try again.
    return logoutFailed(parts, request, error, isScript);
  }
}
