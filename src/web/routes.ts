import { debug } from '../debug.js';
import { isUnder } from '../transport/urls.js';
import { callback } from './callback/callback.js';
import type { GuardParts } from './guards/user.js';
import type { OriginHints } from './http/origin-hints.js';
import { type RequestInfo, requestInfoOf } from './http/request-info.js';
import { methodNotAllowed } from './http/responses.js';
import type { RouteMatch, RouteName } from './http/site.js';
import { backchannelLogout } from './logout/back-channel.js';
import { frontchannelLogout } from './logout/front-channel.js';
import { logout } from './logout/logout.js';
import { login } from './sign-in/login.js';
import { withCors } from './spa/cors.js';
import { fromRequest, type ProxyAnswer, type ProxyRequest, toResponse } from './spa/exchange.js';
import { proxy } from './spa/proxy.js';
import { sessionRoute } from './spa/session-route.js';
import type { ProxyRule } from './spa/settings.js';

type PartsOf<Handler> = Handler extends (parts: infer Parts, request: Request, provider: undefined) => unknown
  ? Parts
  : never;

/** The union of what each route needs, for one host. Each route's file declares its own `Parts`. */
export type RouteParts = { proxyRules: readonly ProxyRule[]; originHints: OriginHints } & GuardParts &
  PartsOf<typeof login> &
  PartsOf<typeof logout> &
  PartsOf<typeof backchannelLogout> &
  PartsOf<typeof callback>;

type Serve = (parts: RouteParts, request: Request, provider: string | undefined) => Promise<Response>;

const ROUTES: Record<RouteName, { methods: string[]; serve: Serve; forScripts?: true }> = {
  login: { methods: ['GET'], serve: login },
  callback: { methods: ['GET', 'POST'], serve: callback },
  logout: { methods: ['POST'], serve: logout, forScripts: true },
  session: { methods: ['GET'], serve: sessionRoute, forScripts: true },
  backchannelLogout: { methods: ['POST'], serve: backchannelLogout },
  frontchannelLogout: { methods: ['GET'], serve: frontchannelLogout },
};

/** One of Lanyard's routes. An adapter that has Node's request calls `relay` if there is one, as that is faster. */
export interface Route {
  serve(request: Request): Promise<Response>;
  relay?(request: ProxyRequest): Promise<Response | ProxyAnswer>;
}

/** Only the app's own pages call these. The others are called by the provider, or from its pages. */
const FROM_PAGES = ['login', 'logout', 'session', 'proxy'];

function observed<Answer extends { status: number }>(
  { site, originHints }: RouteParts,
  name: string,
  info: RequestInfo,
  serve: () => Promise<Answer>,
): Promise<Answer> {
  if (FROM_PAGES.includes(name)) originHints.notice(site, info.header);
  if (!debug) return serve();
  return serve().then((answer) => {
    debug?.(`route: ${info.method} ${name} on ${site.origin} gave ${answer.status}`);
    return answer;
  });
}

function namedRoute(parts: RouteParts, { route, provider }: RouteMatch): Route {
  const { methods, serve, forScripts } = ROUTES[route];
  const answer = async (request: Request) => {
    if (methods.includes(request.method)) return serve(parts, request, provider);
    return methodNotAllowed(`Use ${methods.join(' or ')}.`, methods);
  };
  return {
    serve(request) {
      const info = requestInfoOf(request);
      return observed(parts, route, info, () =>
        forScripts && parts.answersScripts
          ? withCors(parts.site, info, () => answer(request))
          : answer(request),
      );
    },
  };
}

function proxyRoute(parts: RouteParts, rule: ProxyRule): Route {
  const relay = (request: ProxyRequest) =>
    observed(parts, 'proxy', request.info, () =>
      withCors(parts.site, request.info, () => proxy(parts, rule, request)),
    );
  return { relay, serve: (request) => relay(fromRequest(request)).then(toResponse) };
}

/** The route at a public path, if it is one of ours. */
export function routeAt(parts: RouteParts, path: string): Route | undefined {
  const { site, proxyRules } = parts;
  const match = site.routeAt(path);
  if (match) return namedRoute(parts, match);
  const rule = proxyRules.find(({ prefix }) => isUnder(path, site.basePath + prefix));
  return rule && proxyRoute(parts, rule);
}
