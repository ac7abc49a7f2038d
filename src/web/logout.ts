import { endSessionUrl } from '../client/front-channel.js';
import { reportAs } from '../events.js';
import { type Ended, LOGOUT_WAIT_MS } from '../session/endings.js';
import { parseUrl } from '../transport/urls.js';
import { within } from '../waiting.js';
import type { App } from './app.js';
import { logoutFailed } from './failure.js';
import { json, redirect } from './responses.js';

/** A browser always says where a POST came from. A request that says nothing is from no browser, so is no forgery. */
function isSameOrigin({ headers }: Request, ours: string): boolean {
  const origin = headers.get('origin');
  const site = headers.get('sec-fetch-site');
  if (site && site !== 'same-origin') return false;
  // A page with Referrer-Policy: no-referrer sends Origin: null, even to itself.
  if (origin) return origin === ours || (origin === 'null' && site === 'same-origin');
  const referer = headers.get('referer');
  return !referer || parseUrl(referer)?.origin === ours;
}

async function providerPage({ provider, settings }: App, { record }: Ended): Promise<URL | undefined> {
  const { atProvider, redirectUri, params } = settings.logout;
  if (!atProvider) return undefined;
  const parameters = { ...(redirectUri && { post_logout_redirect_uri: redirectUri }), ...params };
  const url = endSessionUrl(provider, record.idToken, parameters).catch(reportAs(provider.emit, 'logout'));
  return within(url, LOGOUT_WAIT_MS, () => undefined);
}

export async function logout(app: App, request: Request): Promise<Response> {
  const { site, cookies, parts, settings } = app;
  if (!isSameOrigin(request, site.origin)) {
    return json(403, { error: 'forbidden', message: `Logout must be posted from ${site.origin}.` });
  }
  try {
    const cookie = cookies.session(request.headers.get('cookie'));
    const ended = cookie && (await parts.endings.end(parts.vault.keys.sessionId(cookie), 'user'));
    const [next] = ended ? await Promise.all([providerPage(app, ended), ended.revoked]) : [];
    const location = next ?? new URL(settings.logout.redirectUri ?? site.origin + site.home);
    return redirect('POST', location.href, [cookies.clear(cookies.sessionName)]);
  } catch (error) {
    // The cookie stays, or the user could not try again.
    return logoutFailed(app, request, error);
  }
}
