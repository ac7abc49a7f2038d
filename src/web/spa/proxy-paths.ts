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

/**
 * A path as the most lenient server would read it: decoded, in lower case, and without `;parameters`, `.` and empty
 * segments.
 */
function leniently(path: string): string {
  const decoded = percentDecode(path).normalize('NFKC');
  if (decoded !== path) return leniently(decoded);
  const segments = path.split(/[/\\]/).map((segment) => segment.replace(/[;?#].*/s, '').trim());
  return ['', ...segments.filter((segment) => segment && segment !== '.')].join('/').toLowerCase();
}

/** Whether a path below `prefix` could be taken for one of a target further down that does not take `method`. */
function entersOtherTarget(
  prefix: string,
  rest: string,
  method: string,
  rules: readonly ProxyRule[],
): boolean {
  return rules.some(
    (other) =>
      other.methods?.includes(method) === false &&
      other.prefix !== prefix &&
      isUnder(other.prefix, prefix) &&
      isUnder(leniently(rest), other.prefix.slice(prefix.length).toLowerCase()),
  );
}

/** `undefined` for a path that would leave the target's, or get round the `methods` of another of the `rules`. */
export function upstreamUrl(
  site: Site,
  { prefix, target }: ProxyRule,
  rules: readonly ProxyRule[],
  method: string,
  { pathname, search }: URL,
): URL | undefined {
  const mount = [site.basePath + prefix, prefix].find((each) => isUnder(pathname, each));
  const rest = mount === undefined ? undefined : pathname.slice(mount.length);
  if (rest === undefined || hasTraversal(rest) || entersOtherTarget(prefix, rest, method, rules))
    return undefined;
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
