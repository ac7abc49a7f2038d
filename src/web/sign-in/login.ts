/**
 * The first half of a sign-in, up to the redirect to the provider. This file is the login route. `login-url.ts` makes
 * and opens sealed links to it, and `intent.ts` merges a link and the query with the options. `start.ts` adds
 * `default-request.ts`, saves the attempt in a cookie (`attempts.ts`) and redirects. With several providers,
 * `chooser.ts` and `switching.ts` may show a page first. The second half is in `web/callback/`.
 */

import { hasCode } from '../../errors.js';
import { type ErrorPageParts, loginFailed } from '../http/error-pages.js';
import { forwardedHost } from '../http/hosts.js';
import { type Header, isHtmx, isPrefetch, requestInfoOf } from '../http/request-info.js';
import { redirect } from '../http/responses.js';
import type { Site } from '../http/site.js';
import type { Attempts } from './attempts.js';
import { chooser } from './chooser.js';
import { intentOf } from './intent.js';
import { type LoginLinks, loginRequired } from './login-url.js';
import { COOLDOWN_SECONDS, giveUpSilently, silentCooldown } from './silent.js';
import { sessionFor, startSignIn } from './start.js';
import { confirmSwitch, isAskedFor, type SwitchParts, sessionTag, wouldSwitch } from './switching.js';

interface Parts extends ErrorPageParts, SwitchParts {
  links: LoginLinks;
  attempts: Attempts;
}

/**
 * Redirects to `baseUrl` if the login route was opened under another host name, where the attempt's cookie would not
 * reach the callback. Behind a proxy that rewrites `Host` it never looks right, so the parameter `moved` limits this to
 * one redirect.
 */
function moveToSite(site: Site, header: Header, query: URLSearchParams): Response | undefined {
  if (query.has('moved') || site.isAt(header('host')) || site.isAt(forwardedHost(header))) return undefined;
  return redirect('GET', site.url('login', new URLSearchParams([...query, ['moved', '1']])));
}

export async function login(parts: Parts, request: Request): Promise<Response> {
  const { site, directory, links } = parts;
  const { header } = requestInfoOf(request);
  // Start no sign-in for a prefetch: the 401 makes the browser drop it, and ask again at a real click. htmx gets the
  // 401 too, as it cannot follow a redirect to the provider.
  const query = new URL(request.url).searchParams;
  if (isPrefetch(header) || isHtmx(header)) return loginRequired(header, site.url('login', query));
  const move = moveToSite(site, header, query);
  if (move) return move;

  const link = links.read(query);
  const { silent } = link;
  const returnTo = site.returnPath(query.get('returnTo'));
  const cookieHeader = request.headers.get('cookie');
  const cooldown = silentCooldown(parts);
  let name = directory.only ? undefined : (link.provider ?? query.get('provider') ?? undefined);
  try {
    const needsSession = silent || link.isStepUp || link.session || link.scopes?.length;
    const current = needsSession ? await sessionFor(parts, cookieHeader, link.provider) : undefined;
    // More scopes are for the user who is signed in, whichever provider the query names.
    if (current && link.scopes?.length && link.provider === undefined) name = current.provider;
    const connection = directory.only ?? (name ? await directory.find(name) : undefined);
    const isAlreadySignedIn = current && (!link.scopes?.length || current.provider !== name);
    if (silent && (!connection || isAlreadySignedIn || cooldown.isIn(cookieHeader)))
      return redirect('GET', site.absolute(returnTo));
    if (!connection) return chooser(site, query, directory.names);

    const isUnconfirmed = !directory.only && (silent || !isAskedFor(parts, request, name, link, current));
    if (isUnconfirmed && !silent && (await wouldSwitch(parts, request, name)))
      return confirmSwitch(parts, request, name, site.url('login', query));
    const intent = {
      ...intentOf(link, query, { site, connection, session: current }),
      returnTo,
      mayReplace: directory.only ? undefined : isUnconfirmed ? '' : sessionTag(parts, request),
    };
    const session = current?.provider === name ? current : undefined;
    const response = await startSignIn({ ...parts, connection }, request, intent, session);
    if (silent) response.headers.append('set-cookie', cooldown.set(COOLDOWN_SECONDS));
    else if (cooldown.isIn(cookieHeader)) response.headers.append('set-cookie', cooldown.clear());
    return response;
  } catch (error) {
    if (silent) return giveUpSilently(site, parts.emit, error, returnTo, [cooldown.set(COOLDOWN_SECONDS)]);
    // After an outage, offer the same link again, with all that it asks for. If the link itself was at fault, offer a
    // plain sign-in.
    const again = hasCode(error, 'login_failed')
      ? links.url(returnTo, { provider: name })
      : site.url('login', query);
    return loginFailed(parts, request, error, { url: again, text: 'Try again' }, returnTo);
  }
}
