import { unescape as percentDecode } from 'node:querystring';
import { isUnder, withoutLastSlash } from '../../transport/urls.js';
import type { Site } from '../http/site.js';
import type { ProxyRule } from './settings.js';

const PLAIN = /^[\w/-]*$/;
const DOT_DOT = /(^|[/\\])\s*\.\s*\.\s*($|[/\\;?#])/;
/** Overlong UTF-8, and the `%u` of old Microsoft servers. */
const ODD_ESCAPE = /%(c[01]%|e0%[89]|f0%8|u[\da-f]{4})/i;

/**
 * Whether a path holds anything that some server takes for `..`: behind layers of escapes, look-alike characters,
 * spaces, a backslash or a `;parameter`.
 */
function hasTraversal(path: string, layers = 3): boolean {
  if (PLAIN.test(path)) return false;
  if (DOT_DOT.test(path) || ODD_ESCAPE.test(path) || /\p{Cc}/u.test(path)) return true;
  const decoded = percentDecode(path).normalize('NFKC');
  return decoded !== path && (layers === 0 || hasTraversal(decoded, layers - 1));
}

/** `undefined` for a path that would leave the target's. */
export function upstreamUrl(
  site: Site,
  { prefix, target }: ProxyRule,
  { pathname, search }: URL,
): URL | undefined {
  const mount = [site.basePath + prefix, prefix].find((each) => isUnder(pathname, each));
  const rest = mount === undefined ? undefined : pathname.slice(mount.length);
  if (rest === undefined || hasTraversal(rest)) return undefined;
  return new URL(
    target.origin + (rest ? withoutLastSlash(target.pathname) + rest : target.pathname) + search,
  );
}

/** An address under the target is given as the browser can reach it. */
export function publicLocation(site: Site, { prefix, target }: ProxyRule, location: URL): string {
  if (location.origin !== target.origin || !isUnder(location.pathname, target.pathname)) return location.href;
  const rest = location.pathname.slice(withoutLastSlash(target.pathname).length);
  return site.absolute(site.basePath + prefix + rest + location.search + location.hash);
}
