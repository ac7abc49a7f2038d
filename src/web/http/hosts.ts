import { debug } from '../../debug.js';
import { quoted } from '../../errors.js';
import { parseUrl } from '../../transport/urls.js';
import type { BaseUrl } from './base-urls.js';
import { Cookies } from './cookies.js';
import type { Header } from './request-info.js';
import { Site, type SiteSettings } from './site.js';

/** One host of the app: an entry of `baseUrl`, or a subdomain that a wildcard entry stands for. */
export interface Host {
  site: Site;
  cookies: Cookies;
}

export interface HostsSettings extends SiteSettings {
  baseUrls: readonly [BaseUrl, ...BaseUrl[]];
  trustProxy: boolean;
  session: { cookieName?: string };
}

const LABEL = /^[a-z\d_]([a-z\d_-]{0,61}[a-z\d_])?$/;

/** Of a chain of proxies, the first saw the browser's request. */
export const forwardedHost = (header: Header) => header('x-forwarded-host')?.split(',')[0]?.trim();

const portOf = ({ port, protocol }: URL) => port || (protocol === 'https:' ? '443' : '80');

/** A request may choose among the configured hosts, and never supplies one. */
export class Hosts<Parts extends Host> {
  readonly first: Parts;
  readonly #entries: (BaseUrl & { parts: Parts })[];
  readonly #makeParts: (host: Host) => Parts;
  readonly #trustProxy: boolean;

  constructor(settings: HostsSettings, makeParts: (host: Host) => Parts) {
    const entryFor = (baseUrl: BaseUrl) => {
      const site = new Site(baseUrl.url, settings);
      return {
        ...baseUrl,
        parts: makeParts({ site, cookies: new Cookies(site, settings.session.cookieName) }),
      };
    };
    const [first, ...others] = settings.baseUrls;
    const firstEntry = entryFor(first);
    this.first = firstEntry.parts;
    // A host that is listed by name goes before a wildcard.
    this.#entries = [firstEntry, ...others.map(entryFor)].sort((a, b) => +a.isWildcard - +b.isWildcard);
    this.#makeParts = makeParts;
    this.#trustProxy = settings.trustProxy;
  }

  /** The host that a request names, if it names one. */
  nameIn(header: Header): string | undefined {
    return (this.#trustProxy && forwardedHost(header)) || header('host') || undefined;
  }

  /** An unknown host gets the first. */
  pick(header: Header): Parts {
    if (this.#entries.length === 1) return this.first;
    const named = this.named(this.nameIn(header));
    if (!named)
      debug?.(
        `host: ${quoted(this.nameIn(header))} is not in "baseUrl", so it gets the first. Behind a proxy, see "trustProxy"`,
      );
    return named ?? this.first;
  }

  /** Whether the app's framework, which reads the host by its own rules, takes a request for another host than `picked`. */
  isRoutedElsewhere(picked: Host, routedHost: string | undefined): boolean {
    const routed = this.named(routedHost)?.site.hostname;
    if (routed === undefined || routed === picked.site.hostname) return false;
    debug?.(
      `host: the framework takes it for ${routed}, and Lanyard for ${picked.site.hostname}. See "trustProxy"`,
    );
    return true;
  }

  /** For a link that is made with no request at hand. */
  of(address: string | undefined): Parts {
    const url = address === undefined ? undefined : parseUrl(address);
    const isListed = this.#entries.some((entry) => !entry.isWildcard && entry.url.origin === url?.origin);
    // One of `spa.origins` has only pages, and no login route, even if a wildcard fits it.
    if (!url || (!isListed && this.first.site.isSpaOrigin(url.origin))) return this.first;
    return this.named(`${url.hostname}:${portOf(url)}`) ?? this.first;
  }

  /** The session cookie in a header that comes with no host, under the name that any entry gives it. */
  sessionCookieIn(cookieHeader: string | null | undefined): string | undefined {
    return this.#entries.map(({ parts }) => parts.cookies.session(cookieHeader)).find(Boolean);
  }

  /**
   * The entry for a `Host` header. A wrong port or a last dot still matches, because routers ignore both, and the
   * request must not reach one host's pages with the first host's sessions. The port only chooses among entries with
   * the same name.
   */
  named(host: string | null | undefined): Parts | undefined {
    // Only plain characters: a URL parser would read `a@b` or `%61` as another name than a router does.
    const [, typed = '', port] = /^(\[[\da-f:.]*\]|[\w.-]*)(?::(.*))?$/i.exec(host ?? '') ?? [];
    const name = parseUrl(`http://${typed}`)?.hostname.replace(/\.$/, '') ?? '';
    const [label = '', ...domain] = name.split('.');
    const parent = LABEL.test(label) ? domain.join('.') : undefined;
    const fitting = this.#entries.filter(
      ({ url, isWildcard }) => url.hostname === (isWildcard ? parent : name),
    );
    const entry = fitting.find(({ url }) => (port ? portOf(url) === port : !url.port)) ?? fitting[0];
    if (!entry?.isWildcard) return entry?.parts;
    // Made for each request and not kept, since anyone can make up a subdomain.
    return this.#makeParts({ site: entry.parts.site.subdomain(label), cookies: entry.parts.cookies });
  }
}
