import type { AdapterCore } from '../../web/adapter-core.js';
import type { RequestInfo } from '../../web/http/request-info.js';
import type { Route } from '../../web/routes.js';

/** Lanyard's route for this request. With `trailingSlash`, Next.js redirects `/auth/login` to `/auth/login/` first. */
export function routeFor(core: AdapterCore, info: RequestInfo): Route | undefined {
  return core.route(info) ?? core.route({ ...info, target: info.target.replace(/^([^?]*)\/(?=\?|$)/, '$1') });
}
