import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Client } from '../client/client.js';
import { LanyardError } from '../errors.js';
import type { TokenDemands } from '../incoming/access-token.js';
import type { TokenInfo } from '../provider/introspection.js';
import type { Session } from '../session/session.js';
import type { Auth, RegisteredSession } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import type { UserRequirements } from '../web/guards/requirements.js';
import { KIT, type Kit, kitOf, userGuard } from '../web/kit.js';
import { send, toRequest, toVisit } from './node-bridge.js';

type Listener<Extra = object> = (req: IncomingMessage & Extra, res: ServerResponse) => unknown;

/**
 * Wraps a request listener. Serves the sign-in and logout routes, and sets `req.auth` on every other request.
 * A `LanyardError` from the listener is answered with its status, and `login_required` as `requireUser` would. Any
 * other error is logged and answered with 500.
 */
export function lanyard(auth: Auth, listener: Listener<{ auth: RegisteredSession | undefined }>): Listener {
  const kit = kitOf(auth);
  if (typeof listener !== 'function')
    throw new LanyardError('invalid_config', 'lanyard(auth, listener) needs a listener.');
  return async (req, res) => {
    const visit = toVisit(req, req.url ?? '/');
    let session: Session | undefined;
    try {
      const route = kit.route(visit);
      if (route) return await send(res, await route(toRequest(req, res, kit.origin + req.url)));
      session = await kit.session(visit.header);
      await listener(Object.assign(req, { auth: session, [KIT]: kit }), res);
    } catch (error) {
      // There is no framework to catch it, and left alone it would end the process.
      if (!(error instanceof LanyardError)) console.error(error);
      if (res.headersSent) res.destroy();
      else
        await send(
          res,
          error instanceof LanyardError
            ? kit.answerError(error, visit, session)
            : new Response(null, { status: 500 }),
        );
    }
  };
}

/** Wraps a listener for signed-in users. Sends a page navigation to sign-in, and answers anything else with 401. */
export function requireUser(
  listener: Listener<{ auth: RegisteredSession }>,
  requirements?: UserRequirements,
): Listener {
  const guard = userGuard(requirements);
  return (req: IncomingMessage & { auth?: RegisteredSession; [KIT]?: Kit }, res) => {
    const refusal = guard(req[KIT], req.auth, toVisit(req, req.url ?? '/'));
    return refusal ? send(res, refusal) : listener(req as Parameters<typeof listener>[0], res);
  };
}

/** Wraps a listener for requests with a good bearer token, and sets `req.token`. It does not need `lanyard`. */
export function requireToken(
  client: Client,
  requirements: TokenDemands,
  listener: Listener<{ token: TokenInfo }>,
): Listener {
  const check = bearerGuard(client, requirements);
  return async (req, res) => {
    const { token, refusal } = await check(req.headers.authorization);
    return token ? listener(Object.assign(req, { token }), res) : send(res, refusal);
  };
}
