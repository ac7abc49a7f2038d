import { parseCookie, stringifySetCookie } from 'cookie';
import { badOption } from '../../support/options.js';
import { digest, isId } from '../../support/random.js';
import type { Site } from './site.js';

const AS_IS = { decode: (value: string) => value };

/** The names and attributes of our cookies. */
export class Cookies {
  readonly sessionName: string;
  readonly #attributes: { path: string; secure: boolean; httpOnly: true; sameSite: 'lax' };

  constructor({ origin, basePath }: Site, cookieName: string | undefined) {
    const secure = origin.startsWith('https:');
    if (!secure && /^__(host|secure)-/i.test(cookieName ?? '')) {
      throw badOption('session.cookieName', 'has a prefix that needs an https "baseUrl"');
    }
    // __Host- keeps other subdomains from planting a cookie, but needs Path=/. Apps on one host differ by name.
    const name = cookieName ?? (basePath ? `lanyard-${digest(basePath).slice(0, 6)}` : 'lanyard');
    this.sessionName = secure && !name.startsWith('__Host-') ? `__Host-${name}` : name;
    this.#attributes = { path: secure ? '/' : basePath || '/', secure, httpOnly: true, sameSite: 'lax' };
  }

  parse(header: string | null | undefined): Record<string, string | undefined> {
    return parseCookie(header ?? '', AS_IS);
  }

  /** The session cookie's value, if it has the right shape. */
  session(header: string | null | undefined): string | undefined {
    const value = header ? this.parse(header)[this.sessionName] : undefined;
    return isId(value) ? value : undefined;
  }

  set(name: string, value: string, maxAge: number): string {
    return stringifySetCookie({ name, value, maxAge: Math.ceil(maxAge), ...this.#attributes });
  }

  clear(name: string): string {
    return stringifySetCookie({ name, value: '', maxAge: 0, expires: new Date(0), ...this.#attributes });
  }
}
