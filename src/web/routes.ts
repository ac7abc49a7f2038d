import { json } from './http/responses.js';
import type { RouteName } from './http/site.js';
import { backchannelLogout } from './logout/back-channel.js';
import { frontchannelLogout } from './logout/front-channel.js';
import { logout } from './logout/logout.js';
import { callback } from './sign-in/callback.js';
import { login } from './sign-in/login.js';

const ROUTES = {
  login: { methods: ['GET'], serve: login },
  callback: { methods: ['GET', 'POST'], serve: callback },
  logout: { methods: ['POST'], serve: logout },
  backchannelLogout: { methods: ['POST'], serve: backchannelLogout },
  frontchannelLogout: { methods: ['GET'], serve: frontchannelLogout },
};

/** All that the routes need between them. Each declares its own share. */
export type RouteParts = Parameters<typeof login>[0] &
  Parameters<typeof callback>[0] &
  Parameters<typeof logout>[0] &
  Parameters<typeof backchannelLogout>[0] &
  Parameters<typeof frontchannelLogout>[0];

export async function serveRoute(parts: RouteParts, name: RouteName, request: Request): Promise<Response> {
  const { methods, serve } = ROUTES[name];
  if (methods.includes(request.method)) return serve(parts, request);
  const message = `Use ${methods.join(' or ')}.`;
  return json(405, { error: 'method_not_allowed', message }, { allow: methods.join(', ') });
}
