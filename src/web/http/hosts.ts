import { Cookies } from './cookies.js';
import { Site, type SiteSettings } from './site.js';
import type { Header } from './visit.js';

/** One entry of `baseUrl`. */
export interface Host {
  site: Site;
  cookies: Cookies;
}

export interface HostsSettings extends SiteSettings {
  baseUrls: readonly [URL, ...URL[]];
  trustProxy: boolean;
  session: { cookieName?: string };
}

/** Of a chain of proxies, the first saw the browser's request. */
export const forwardedHost = (header: Header) => header('x-forwarded-host')?.split(',')[0]?.trim();

/** A request may choose among the configured hosts, and never supplies one. */
export class Hosts<Parts extends Host> {
  readonly first: Parts;
  readonly all: readonly Parts[];
  readonly #trustProxy: boolean;

  constructor(settings: HostsSettings, equip: (host: Host) => Parts) {
    const hostAt = (url: URL) => {
      const site = new Site(url, settings);
      return equip({ site, cookies: new Cookies(site, settings.session.cookieName) });
    };
    const [first, ...others] = settings.baseUrls;
    this.first = hostAt(first);
    this.all = [this.first, ...others.map(hostAt)];
    this.#trustProxy = settings.trustProxy;
  }

  pick(header: Header): Parts {
    if (this.all.length === 1) return this.first;
    const name = (this.#trustProxy && forwardedHost(header)) || header('host');
    return this.all.find(({ site }) => site.isAt(name)) ?? this.first;
  }

  /** For a link that is made with no request at hand. */
  of(address: string | undefined): Parts {
    return this.all.find(({ site }) => address?.startsWith(`${site.origin}/`)) ?? this.first;
  }
}
