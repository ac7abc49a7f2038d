import type { WarnOnce } from '../../events.js';
import { isLoopback, parseUrl } from '../../transport/urls.js';
import type { Header } from './request-info.js';
import type { Site } from './site.js';

/** Notices a page that is at an address where it can never work, and says so once. */
export class OriginHints {
  readonly #warnOnce: WarnOnce;
  readonly #isProvider: (origin: string) => boolean;
  /**
   * Warn only once. The message quotes an origin from the request, so a stranger could otherwise cause any number of
   * warnings.
   */
  #hasWarned = false;

  constructor(warnOnce: WarnOnce, isProvider: (origin: string) => boolean) {
    this.#warnOnce = warnOnce;
    this.#isProvider = isProvider;
  }

  notice(site: Site, header: Header): void {
    const address = header('origin') ?? header('referer');
    // Each proxied call comes by here, and parsing is slow.
    if (this.#hasWarned || !address || `${address}/`.startsWith(`${site.origin}/`)) return;
    const page = parseUrl(address);
    if (!page || page.origin === site.origin) return;
    const message = site.isSpaOrigin(page.origin) ? crossSite(site, page, header) : otherPort(site, page);
    if (!message || this.#isProvider(page.origin)) return;
    this.#hasWarned = true;
    this.#warnOnce('origin_mismatch', message);
  }
}

function crossSite(site: Site, page: URL, header: Header): string | undefined {
  if (header('sec-fetch-site') !== 'cross-site' || header('sec-fetch-mode') !== 'cors') return undefined;
  return `"spa.origins" lists ${page.origin}, which is on another site than ${site.origin}, so the browser sends no cookie from there.`;
}

/** Any site may link to ours, so only the app's own machine under another port or scheme is a sign of a mistake. */
function otherPort(site: Site, page: URL): string | undefined {
  const own = new URL(site.origin);
  const isSubdomain = page.hostname.endsWith('.localhost');
  if (page.hostname !== own.hostname && (isSubdomain || !isLoopback(page) || !isLoopback(own)))
    return undefined;
  return (
    `A page at ${page.origin} has used Lanyard's routes, but "baseUrl" is ${site.origin}. Sign-ins end there, and a logout from ` +
    'that page is refused. Set "baseUrl" to the address in the browser, such as that of a dev server that passes /auth on, ' +
    'or list the page in "spa.origins".'
  );
}
