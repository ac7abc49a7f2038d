import type { App } from './app.js';
import { backchannelLogout } from './backchannel.js';
import { callback } from './callback.js';
import { login } from './login.js';
import { logout } from './logout.js';
import { json } from './responses.js';
import type { RouteName } from './site.js';

const ROUTES = {
  login: { methods: ['GET'], serve: login },
  callback: { methods: ['GET', 'POST'], serve: callback },
  logout: { methods: ['POST'], serve: logout },
  backchannelLogout: { methods: ['POST'], serve: backchannelLogout },
};

export async function serveRoute(app: App, name: RouteName, request: Request): Promise<Response> {
  const { methods, serve } = ROUTES[name];
  if (methods.includes(request.method)) return serve(app, request);
  const message = `Use ${methods.join(' or ')}.`;
  return json(405, { error: 'method_not_allowed', message }, { allow: methods.join(', ') });
}
