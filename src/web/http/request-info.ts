import { parseUrl } from '../../transport/urls.js';

export type Header = (name: string) => string | null | undefined;

/** The parts of a request that routing and guards read. It is much cheaper to make than a `Request`. */
export interface RequestInfo {
  method: string;
  /** The path and query. */
  target: string;
  header: Header;
}

/** For the headers of a Node request. HTTP/2 has the host in `:authority`. */
export function nodeHeader(headers: object): Header {
  const all = headers as Record<string, string | string[] | undefined>;
  return (name) => (all[name] ?? (name === 'host' ? all[':authority'] : undefined))?.toString();
}

export function requestInfoOf({ method, url, headers }: Request): RequestInfo {
  return {
    method,
    target: url.slice(url.indexOf('/', 'https://'.length)),
    header: (name) => headers.get(name) ?? (name === 'host' ? parseUrl(url)?.host : undefined),
  };
}

/**
 * Whether the request is a prefetch. Requests of the Next.js router count too, even after a click: they cannot follow a
 * redirect to the provider.
 */
export function isPrefetch(header: Header): boolean {
  const purposes = ['sec-purpose', 'purpose', 'x-purpose', 'x-moz'].map(header).join();
  return (
    /prefetch|prerender|preview/i.test(purposes) || Boolean(header('next-router-prefetch') ?? header('rsc'))
  );
}

export const isHtmx = (header: Header) => header('hx-request') === 'true';

const acceptsHtml = (header: Header) => (header('accept') ?? '').includes('text/html');

/**
 * Whether the browser itself says that it is navigating. A service worker that passes a navigation on changes its mode,
 * but it keeps `Upgrade-Insecure-Requests`, which browsers add to navigations only.
 */
export function saysNavigation(header: Header): boolean {
  return (
    header('sec-fetch-mode') === 'navigate' ||
    (header('upgrade-insecure-requests') === '1' && acceptsHtml(header))
  );
}

/** Whether the answer is for the browser's window, now or after a prefetch. */
export function asksForPage(header: Header): boolean {
  // Browsers send fetch metadata only to secure origins.
  const isDocument =
    saysNavigation(header) ||
    (acceptsHtml(header) && (header('sec-fetch-dest') ?? 'document') === 'document');
  return isDocument && !isHtmx(header) && header('x-requested-with') !== 'XMLHttpRequest';
}

/** Whether the browser will show the answer as a page, and not hand it to a script. */
export function loadsPage(header: Header): boolean {
  return asksForPage(header) && !isPrefetch(header);
}

export function isNavigation({ method, header }: RequestInfo): boolean {
  return (method === 'GET' || method === 'HEAD') && loadsPage(header);
}
