/**
 * The app's side of HTTP. `base-urls.ts` reads the option `baseUrl`, and `hosts.ts` picks one of its entries for a
 * request. Each host has a `Site`, from this file, which makes its URLs, and `Cookies`. `request-info.ts` and `form.ts`
 * read requests, and `responses.ts` and `error-pages.ts` write answers.
 */

import { debug } from '../../debug.js';
import { KIB } from '../../transport/body.js';
import { withoutNulls } from '../../transport/spelling.js';
import { parseUrl, withoutPort } from '../../transport/urls.js';

export type RouteName =
  'login' | 'callback' | 'logout' | 'backchannelLogout' | 'frontchannelLogout' | 'session';
/** The routes that are served. */
export type RoutePaths = Partial<Record<RouteName, string>>;

/** With `providers`, each has its own address for these, which keeps one from answering for another (RFC 9700, 4.4). */
const PER_PROVIDER: readonly RouteName[] = ['callback', 'backchannelLogout', 'frontchannelLogout'];

export interface RouteMatch {
  route: RouteName;
  provider?: string;
}

export interface SiteSettings {
  routes: RoutePaths;
  hasSeveralHosts: boolean;
  /** The option `spa.origins`. */
  origins: readonly string[];
  /** Set if the app has `providers`. `original` keeps the addresses without a name. */
  named: { original: string | undefined } | undefined;
}

/** The routes under one base path. */
class RouteTable {
  readonly #routes = new Map<string, RouteMatch>();
  readonly #namedRoutes = new Map<string, RouteName>();

  constructor(basePath: string, { routes, named }: SiteSettings) {
    for (const route of Object.keys(routes) as RouteName[]) {
      const path = basePath + routes[route];
      const isNamed = named && PER_PROVIDER.includes(route);
      if (isNamed) this.#namedRoutes.set(path, route);
      if (!isNamed) this.#routes.set(path, { route });
      else if (named.original) this.#routes.set(path, { route, provider: named.original });
    }
  }

  find(pathname: string): RouteMatch | undefined {
    const match = this.#routes.get(pathname);
    if (match || this.#namedRoutes.size === 0) return match;
    const slash = pathname.lastIndexOf('/');
    const route = this.#namedRoutes.get(pathname.slice(0, slash));
    return route && { route, provider: pathname.slice(slash + 1) };
  }
}

/** The app's public addresses on one host. All come from `baseUrl`, and none from a request's headers. */
export class Site {
  readonly origin: string;
  readonly host: string;
  /** `host` without its port. Sessions are bound to this, since browsers share cookies between ports. */
  readonly hostname: string;
  /**
   * The host to write into a session, link or attempt that begins here, so that no other host accepts it. `undefined`
   * if the app has only one.
   */
  readonly boundHost: string | undefined;
  /** Empty, or a path with no last slash. */
  readonly basePath: string;
  readonly home: string;
  readonly #protocol: string;
  readonly #settings: SiteSettings;
  readonly #routes: RouteTable;

  constructor(
    { protocol, host, pathname }: Pick<URL, 'protocol' | 'host' | 'pathname'>,
    settings: SiteSettings,
    routes?: RouteTable,
  ) {
    this.origin = `${protocol}//${host}`;
    this.host = host;
    this.hostname = withoutPort(host);
    this.boundHost = settings.hasSeveralHosts ? this.hostname : undefined;
    this.basePath = pathname.replace(/\/+$/, '');
    this.home = `${this.basePath}/`;
    this.#protocol = protocol;
    this.#settings = settings;
    this.#routes = routes ?? new RouteTable(this.basePath, settings);
  }

  subdomain(label: string): Site {
    const address = { protocol: this.#protocol, host: `${label}.${this.host}`, pathname: this.basePath };
    return new Site(address, this.#settings, this.#routes);
  }

  /** Whether a link or an attempt that names this `boundHost`, or none, is good here. */
  accepts(boundHost: string | undefined): boolean {
    return boundHost === undefined || boundHost === this.hostname;
  }

  routeAt(pathname: string): RouteMatch | undefined {
    return this.#routes.find(pathname);
  }

  path(route: RouteName): string {
    return this.basePath + this.#settings.routes[route];
  }

  url(route: RouteName, query: Record<string, string | undefined> | URLSearchParams = {}): string {
    const given = query instanceof URLSearchParams ? query : (withoutNulls(query) as Record<string, string>);
    const search = new URLSearchParams(given).toString();
    return this.origin + this.path(route) + (search && `?${search}`);
  }

  callbackUrl(provider: string | undefined): string {
    return this.url('callback') + (provider === this.#settings.named?.original ? '' : `/${provider}`);
  }

  isSpaOrigin(origin: string | null | undefined): origin is string {
    return this.#settings.origins.some((sibling) => sibling === origin);
  }

  /** Whether the value of a `Host` header names this site. */
  isAt(host: string | null | undefined): boolean {
    return host === this.host || parseUrl(`${this.#protocol}//${host}`)?.href === `${this.origin}/`;
  }

  /**
   * The request as the app's hooks get it: under its public address on this host. The framework's own URL may hold an
   * inner address, or whatever the visitor put in `Host`.
   */
  publicRequest(request: Request): Request {
    const { pathname, search } = new URL(request.url);
    const url = this.origin + this.publicPath(pathname) + search;
    const { method, headers, signal } = request;
    return url === request.url ? request : new Request(url, { method, headers, signal });
  }

  /** The public path of a request. A proxy or a framework may have taken the base path off. */
  publicPath(target: string): string {
    const isUnderBase =
      target.startsWith(this.basePath) && /^($|[/?])/.test(target.slice(this.basePath.length));
    return isUnderBase || !target.startsWith('/') ? target : this.basePath + target;
  }

  /** Where `returnTo` leads, as a path on our origin or a URL on another of the app's; the home page if it leads anywhere else. */
  returnPath(returnTo: string | null | undefined): string {
    const url = returnTo && returnTo.length <= KIB ? parseUrl(returnTo, this.origin + this.home) : undefined;
    const isOurs = url?.href.startsWith(`${this.origin}/`);
    const isSpaOrigin = this.#settings.origins.some((origin) => url?.href.startsWith(`${origin}/`));
    if (url && !isOurs && !isSpaOrigin)
      debug?.(`sign-in: returnTo is on ${url.origin}, and not on ${this.origin}, so it was dropped`);
    if (!url || (isOurs ? this.routeAt(url.pathname) : !isSpaOrigin)) return this.home;
    const path = url.href.slice(isOurs ? this.origin.length : 0);
    // Measured again as it will be stored, since escaping can make it several times as long.
    return JSON.stringify(path).length - 2 <= KIB && !path.startsWith('//') ? path : this.home;
  }

  /** The address of a path on this host. A full URL stays as it is. */
  absolute(returnPath: string): string {
    return returnPath.startsWith('/') ? this.origin + returnPath : returnPath;
  }
}
