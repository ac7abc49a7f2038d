import { badOption } from '../support/options.js';

const LOOPBACK = /^(localhost|.+\.localhost|127(\.\d+){3}|\[::1\])$/;

export function parseUrl(text: string, base?: string | URL): URL | undefined {
  try {
    return new URL(text, base);
  } catch {
    return undefined;
  }
}

export const isLoopback = ({ hostname }: URL) => LOOPBACK.test(hostname);

/** https, or http that does not leave the machine. */
export function isSecure(url: URL, allowInsecureHttp: boolean): boolean {
  if (url.protocol === 'https:') return true;
  return url.protocol === 'http:' && (allowInsecureHttp || isLoopback(url));
}

/** A URL for a message: without the query and credentials, which may hold secrets. */
export function describeUrl(url: URL): string {
  return `${url.protocol}//${url.host}${url.pathname.slice(0, 200)}`;
}

export const withoutPort = (host: string) => host.replace(/:\d+$/, '');

export function withoutLastSlash(text: string): string {
  return text.endsWith('/') ? text.slice(0, -1) : text;
}

export function requireSecure(name: string, url: URL, allowInsecureHttp: boolean): URL {
  if (isSecure(url, allowInsecureHttp)) return url;
  throw badOption(name, 'must be https: http is for loopback only, unless "allowInsecureHttp" is set');
}

/** Whether a path is `prefix`, or lies below it. `/orders-admin` is not below `/orders`. */
export function isUnder(path: string, prefix: string): boolean {
  const base = withoutLastSlash(prefix);
  return path.startsWith(base) && (path.length === base.length || path[base.length] === '/');
}
