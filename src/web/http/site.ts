import { KIB } from '../../transport/body.js';
import { parseUrl } from '../../transport/urls.js';

export type RouteName = 'login' | 'callback' | 'logout' | 'backchannelLogout' | 'frontchannelLogout';
/** The routes that are served. */
export type RoutePaths = Partial<Record<RouteName, string>>;

/** The app's public addresses. All come from `baseUrl`, and none from a request's headers. */
export class Site {
  readonly origin: string;
  /** Empty, or a path with no last slash. */
  readonly basePath: string;
  readonly home: string;
  readonly #paths: RoutePaths;
  readonly #routes = new Map<string, RouteName>();

  constructor(baseUrl: URL, paths: RoutePaths) {
    this.origin = baseUrl.origin;
    this.basePath = baseUrl.pathname.replace(/\/+$/, '');
    this.home = `${this.basePath}/`;
    this.#paths = paths;
    for (const name of Object.keys(paths) as RouteName[]) this.#routes.set(this.basePath + paths[name], name);
  }

  routeAt(pathname: string): RouteName | undefined {
    return this.#routes.get(pathname);
  }

  url(route: RouteName, query: Record<string, string> = {}): string {
    const search = new URLSearchParams(query).toString();
    return this.origin + this.basePath + this.#paths[route] + (search && `?${search}`);
  }

  /** The public path of a request. A proxy or a framework may have taken the base path off. */
  publicPath(target: string): string {
    const isUnderBase =
      target.startsWith(this.basePath) && /^($|[/?])/.test(target.slice(this.basePath.length));
    return isUnderBase || !target.startsWith('/') ? target : this.basePath + target;
  }

  /** Where `returnTo` leads, as a path on our origin; the home page if it leads anywhere else. */
  returnPath(returnTo: string | null | undefined): string {
    const url = returnTo && returnTo.length <= KIB ? parseUrl(returnTo, this.origin + this.home) : undefined;
    if (!url?.href.startsWith(`${this.origin}/`) || this.routeAt(url.pathname)) return this.home;
    const path = url.href.slice(this.origin.length);
    // Measured again as it will be stored, since escaping can make it several times as long.
    return JSON.stringify(path).length - 2 <= KIB && !path.startsWith('//') ? path : this.home;
  }
}
