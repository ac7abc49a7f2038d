import type { GuardParts } from './guards/user.js';
import { errorAnswer } from './http/error-pages.js';
import { json } from './http/responses.js';
import type { RouteMatch, RouteName } from './http/site.js';
import { visitOf } from './http/visit.js';
import { backchannelLogout } from './logout/back-channel.js';
import { frontchannelLogout } from './logout/front-channel.js';
import { logout } from './logout/logout.js';
import type { Connection } from './providers/connection.js';
import { callback } from './sign-in/callback.js';
import { login } from './sign-in/login.js';

type PartsOf<Route> = Route extends (parts: infer Parts, request: Request) => unknown ? Parts : never;

/** All that the routes of one host need between them. Each declares its own share. */
export type RouteParts = GuardParts &
  PartsOf<typeof login> &
  PartsOf<typeof logout> &
  Omit<PartsOf<typeof callback>, 'connection'>;

type Serve = (parts: RouteParts, request: Request, provider: string | undefined) => Promise<Response>;

/** For a route that belongs to one provider. */
function perProvider(
  serve: (parts: RouteParts & { connection: Connection }, request: Request) => Promise<Response>,
): Serve {
  return async (parts, request, name) => {
    let connection: Connection | undefined;
    try {
      connection = await parts.directory.find(name);
    } catch (error) {
      return errorAnswer(parts.emit, error, visitOf(request));
    }
    if (connection) return serve({ ...parts, connection }, request);
    return json(404, { error: 'not_found', message: 'There is no provider by that name.' });
  };
}

const ROUTES: Record<RouteName, { methods: string[]; serve: Serve }> = {
  login: { methods: ['GET'], serve: login },
  callback: { methods: ['GET', 'POST'], serve: perProvider(callback) },
  logout: { methods: ['POST'], serve: logout },
  backchannelLogout: { methods: ['POST'], serve: perProvider(backchannelLogout) },
  frontchannelLogout: { methods: ['GET'], serve: perProvider(frontchannelLogout) },
};

export async function serveRoute(
  parts: RouteParts,
  { route, provider }: RouteMatch,
  request: Request,
): Promise<Response> {
  const { methods, serve } = ROUTES[route];
  if (methods.includes(request.method)) return serve(parts, request, provider);
  const message = `Use ${methods.join(' or ')}.`;
  return json(405, { error: 'method_not_allowed', message }, { allow: methods.join(', ') });
}
