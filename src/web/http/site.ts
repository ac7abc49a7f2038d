import { KIB } from '../../transport/body.js';
import { withoutNulls } from '../../transport/spelling.js';
import { parseUrl } from '../../transport/urls.js';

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
  /** The app's other origins. */
  origins: readonly string[];
  /** Set if the app has `providers`. `original` keeps the addresses without a name. */
  named: { original: string | undefined } | undefined;
}

/** The app's public addresses on one host. All come from `baseUrl`, and none from a request's headers. */
export class Site {
  readonly origin: string;
  /** Empty, or a path with no last slash. */
  readonly basePath: string;
  readonly home: string;
  readonly #settings: SiteSettings;
  readonly #routes = new Map<string, RouteMatch>();
  readonly #namedRoutes = new Map<string, RouteName>();

  constructor(baseUrl: URL, settings: SiteSettings) {
    this.origin = baseUrl.origin;
    this.basePath = baseUrl.pathname.replace(/\/+$/, '');
    this.home = `${this.basePath}/`;
    this.#settings = settings;
    const { routes, named } = settings;
    for (const route of Object.keys(routes) as RouteName[]) {
      const isNamed = named && PER_PROVIDER.includes(route);
      if (isNamed) this.#namedRoutes.set(this.path(route), route);
      if (!isNamed) this.#routes.set(this.path(route), { route });
      else if (named.original) this.#routes.set(this.path(route), { route, provider: named.original });
    }
  }

  routeAt(pathname: string): RouteMatch | undefined {
    const match = this.#routes.get(pathname);
    if (match || this.#namedRoutes.size === 0) return match;
    const slash = pathname.lastIndexOf('/');
    const route = this.#namedRoutes.get(pathname.slice(0, slash));
    return route && { route, provider: pathname.slice(slash + 1) };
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

  isSibling(origin: string | null | undefined): origin is string {
    return this.#settings.origins.some((sibling) => sibling === origin);
  }

  /** Whether the value of a `Host` header names this site. */
  isAt(host: string | null | undefined): boolean {
    const scheme = this.origin.slice(0, this.origin.indexOf(':'));
    return (
      `${scheme}://${host}` === this.origin || parseUrl(`${scheme}://${host}`)?.href === `${this.origin}/`
    );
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
    const isSibling = this.#settings.origins.some((origin) => url?.href.startsWith(`${origin}/`));
    if (!url || (isOurs ? this.routeAt(url.pathname) : !isSibling)) return this.home;
    const path = url.href.slice(isOurs ? this.origin.length : 0);
    // Measured again as it will be stored, since escaping can make it several times as long.
    return JSON.stringify(path).length - 2 <= KIB && !path.startsWith('//') ? path : this.home;
  }

  /** The address of what `returnPath` gave. */
  absolute(returnPath: string): string {
    return returnPath.startsWith('/') ? this.origin + returnPath : returnPath;
  }
}
