import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
import type { TokenRequirements } from '../client/access-token.js';
import type { Client } from '../client/client.js';
import type { TokenInfo } from '../client/introspection.js';
import type { Auth, RegisteredSession } from '../web/auth.js';
import { bearerGuard } from '../web/bearer.js';
import { readDemands, type UserRequirements } from '../web/guard.js';
import { KIT, type Kit, kitOf, mountedKit } from '../web/kit.js';
import { closeIfUnread, toRequest, toVisit } from './node-bridge.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Set by `lanyard(auth)`. Behind `requireUser()` it is never `undefined`. */
    auth?: RegisteredSession;
    /** Set by `requireToken()`. */
    token?: TokenInfo;
  }
}

type Hook = (request: FastifyRequest, reply: FastifyReply) => Promise<unknown>;

/** A plugin for the root instance. It serves the sign-in and logout routes, and sets `request.auth` on every other request. */
export function lanyard(auth: Auth): FastifyPluginAsync {
  const kit = kitOf(auth);
  const plugin: FastifyPluginAsync = async (app) => {
    app.decorate(KIT, kit).decorateRequest('auth');
    // This hook runs before any body is parsed, so the app's content-type parsers play no part.
    app.addHook('onRequest', async (request, reply) => {
      const route = kit.route(request.originalUrl);
      if (route) {
        const response = await route(toRequest(request.raw, kit.origin + request.originalUrl));
        closeIfUnread(request.raw, reply.raw);
        return reply.send(response);
      }
      request.auth = await auth.getSession(request.headers.cookie);
      return undefined;
    });
  };
  // Its hook must cover the routes of whoever registers it, not a scope of its own.
  return Object.assign(plugin, { [Symbol.for('skip-override')]: true });
}

/** An `onRequest` hook. It sends a page navigation to sign-in, and answers anything else with 401. */
export function requireUser(requirements?: UserRequirements): Hook {
  const demands = readDemands(requirements);
  return async (request, reply) => {
    const kit = mountedKit((request.server as { [KIT]?: Kit })[KIT]);
    if (kit.meets(request.auth, demands)) return undefined;
    return reply.send(kit.turnAway(toVisit(request.raw, request.originalUrl), demands));
  };
}

/** An `onRequest` hook that lets a good bearer token through, and sets `request.token`. */
export function requireToken(client: Client, requirements: TokenRequirements): Hook {
  const check = bearerGuard(client, requirements);
  return async (request, reply) => {
    const { token, refusal } = await check(request.headers.authorization);
    request.token = token;
    return token ? undefined : reply.send(refusal);
  };
}
