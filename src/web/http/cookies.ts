import { parseCookie, stringifySetCookie } from 'cookie';
import { badOption } from '../../support/options.js';
import { digest } from '../../support/random.js';
import type { Site } from './site.js';

/** The id, and before it the provider's name where the app has several. */
const SESSION_VALUE = /^(?:[\w.-]{1,64}\.)??[\w-]{43}$/;
const AS_IS = { decode: (value: string) => value };

/** A short-lived cookie that says only that it is there. `set` and `clear` give a `Set-Cookie` value. */
export interface Flag {
  isIn(cookieHeader: string | null | undefined): boolean;
  set(seconds: number): string;
  clear(): string;
}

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
    return value && SESSION_VALUE.test(value) ? value : undefined;
  }

  /** A flag that only the login route is sent. Its name cannot begin with __Host-, which needs Path=/. */
  loginFlag(suffix: string, path: string): Flag {
    const name = `${this.sessionName.replace(/^__Host-/, '__Secure-')}.${suffix}`;
    const set = (maxAge: number) =>
      stringifySetCookie({ name, value: maxAge ? '1' : '', maxAge, ...this.#attributes, path });
    return { isIn: (header) => this.parse(header)[name] === '1', set, clear: () => set(0) };
  }

  set(name: string, value: string, maxAge: number): string {
    return stringifySetCookie({ name, value, maxAge: Math.ceil(maxAge), ...this.#attributes });
  }

  clear(name: string): string {
    return stringifySetCookie({ name, value: '', maxAge: 0, expires: new Date(0), ...this.#attributes });
  }
}
