import type { BrowserSealer } from '../../session/layer.js';
import type { Session } from '../../session/session.js';
import { digest } from '../../support/random.js';
import { parseUrl } from '../../transport/urls.js';
import type { Host } from '../http/hosts.js';
import { requestInfoOf } from '../http/request-info.js';
import { escapeHtml, linkTo, page } from '../http/responses.js';
import { isFrom, type ProviderDirectory } from '../providers/directory.js';
import type { SealedLink } from './login-url.js';

/**
 * A browser has one session, so a sign-in at one provider ends its session from another. A provider may approve without
 * asking, so a link on any site could make someone else the user. This file has the question that prevents it.
 */

export interface SwitchParts extends Host {
  directory: ProviderDirectory;
  sealer: BrowserSealer;
  sessionOf(cookieHeader: string | null | undefined): Promise<Session | undefined>;
}

/** Stands for the browser's session cookie, which no other site knows. */
export const sessionTag = ({ cookies }: Host, request: Request) =>
  digest(cookies.session(request.headers.get('cookie')) ?? '').slice(0, 16);

/** A confirmation is good for one session and one provider. */
const contextOf = (host: Host, request: Request, provider: string | undefined) =>
  `switch ${provider} ${sessionTag(host, request)}`;

/** Whether the user started this sign-in on one of the app's own pages. `session` is the browser's. */
export function isAskedFor(
  parts: SwitchParts,
  request: Request,
  provider: string | undefined,
  link: SealedLink,
  session: Session | undefined,
): boolean {
  const { site, sealer } = parts;
  const confirmed = new URL(request.url).searchParams.get('confirmed');
  if (confirmed && sealer.open('url', contextOf(parts, request, provider), confirmed)) return true;
  const { header } = requestInfoOf(request);
  const from = parseUrl(header('referer') ?? '')?.origin;
  switch (header('sec-fetch-site')) {
    // A service worker that passes a navigation on makes it its own, wherever it came from.
    case 'same-origin':
      return header('sec-fetch-mode') !== 'same-origin';
    case 'same-site':
      return site.isSpaOrigin(from);
    case 'cross-site':
      return false;
    // The address was opened directly: a bookmark, but also a link in a mail program. That counts only if it led to a
    // guarded page, whose guard then made this link for this session.
    case 'none':
      return link.session !== undefined && link.session === session?.id;
    // Browsers send fetch metadata only to secure origins.
    default:
      return from === undefined || from === site.origin || site.isSpaOrigin(from);
  }
}

/** Whether a sign-in at `provider` would end a session from another. One that cannot be read counts as live. */
export async function wouldSwitch(
  { directory, cookies, sessionOf }: SwitchParts,
  request: Request,
  provider: string | undefined,
): Promise<boolean> {
  const cookieHeader = request.headers.get('cookie');
  const cookie = cookies.session(cookieHeader);
  if (!cookie || isFrom(directory, cookie, provider)) return false;
  return sessionOf(cookieHeader).then(Boolean, () => true);
}

/** `loginUrl` starts the sign-in that the user is asked about. */
export function confirmSwitch(
  parts: SwitchParts,
  request: Request,
  provider: string | undefined,
  loginUrl: string,
): Response {
  const url = new URL(loginUrl);
  url.searchParams.set('confirmed', parts.sealer.seal('url', contextOf(parts, request, provider), true));
  const body = [
    `<p>You are signed in already. Signing in with <b>${escapeHtml(provider ?? '')}</b> ends that session.</p>`,
    linkTo({ url: url.href, text: `Sign in with ${provider}` }),
    linkTo({ url: parts.site.absolute(parts.site.home), text: 'Stay signed in' }),
  ];
  return page(200, 'Switch to another account?', body.join('\n'));
}
