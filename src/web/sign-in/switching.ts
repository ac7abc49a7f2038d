import type { BrowserSealer } from '../../session/layer.js';
import type { Session } from '../../session/session.js';
import { digest } from '../../support/random.js';
import { parseUrl } from '../../transport/urls.js';
import type { Host } from '../http/hosts.js';
import { type Header, requestInfoOf } from '../http/request-info.js';
import { escapeHtml, linkTo, page } from '../http/responses.js';
import type { Site } from '../http/site.js';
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

/** Where a request came from. `direct` is a typed address or a bookmark, but also a link in a mail program. */
export function sourceOf(site: Site, header: Header): 'our page' | 'elsewhere' | 'direct' {
  const from = parseUrl(header('referer') ?? '')?.origin;
  const oursIf = (isOurs: boolean) => (isOurs ? 'our page' : 'elsewhere');
  switch (header('sec-fetch-site')) {
    // A service worker that passes a navigation on makes it its own, wherever it came from.
    case 'same-origin':
      return oursIf(header('sec-fetch-mode') !== 'same-origin');
    case 'same-site':
      return oursIf(site.isSpaOrigin(from));
    case 'cross-site':
      return 'elsewhere';
    case 'none':
      return 'direct';
    // Browsers send fetch metadata only to secure origins.
    default:
      return oursIf(from === undefined || from === site.origin || site.isSpaOrigin(from));
  }
}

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
  const source = link.isFromElsewhere ? 'elsewhere' : sourceOf(site, requestInfoOf(request).header);
  // A direct request counts only if it was for a guarded page, whose guard then made this link for this session.
  return source === 'direct'
    ? link.session !== undefined && link.session === session?.id
    : source === 'our page';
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
