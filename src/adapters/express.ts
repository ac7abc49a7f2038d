/**
 * The Express adapter, and the model for the others in this folder. An adapter only translates its framework's requests
 * and responses: every decision is made by the `AdapterCore` of `web/adapter-core.ts`. The adapters for Express,
 * Fastify and node:http share `node-bridge.ts`, which converts Node's classes to `Request` and `Response`.
 */

import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Client } from '../client/client.js';
import { LanyardError } from '../errors.js';
import type { AccessTokenChecks } from '../incoming/access-token.js';
import type { TokenInfo } from '../provider/introspection.js';
import {
  ADAPTER_CORE,
  type AdapterCore,
  answerError,
  coreOf,
  guardedSession,
  reportLateError,
  userGuard,
} from '../web/adapter-core.js';
import type { Auth, RegisteredSession } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import type { UserRequirements } from '../web/guards/requirements.js';
import { type ResourceOptions, resourceDocument } from '../web/guards/resource-metadata.js';
import { keepPrivate, nodeRequestInfo, send, serveRoute } from './node-bridge.js';

declare global {
  namespace Express {
    interface Request {
      /** Set by `lanyard(auth)`. Behind `requireUser()` it is never `undefined`. */
      auth?: RegisteredSession;
      /** Set by `requireToken()`. */
      token?: TokenInfo;
    }
  }
}

/**
 * `auth` is left out on purpose. Its type comes from `Register`, which may refer to a function that mounts this
 * middleware, and that would make the type circular.
 */
type Req = IncomingMessage & {
  originalUrl: string;
  hostname?: string;
  app?: { get(setting: string): unknown };
};
type RequestWithAuth = Req & Express.Request;
/** The adapter core is kept in `res.locals`, since adding a property to an Express request is slow. */
type Res = ServerResponse & { locals: object & { [ADAPTER_CORE]?: AdapterCore } };
type Middleware = (req: Req, res: Res, next: (error?: unknown) => void) => void;

/** Serves the sign-in and logout routes, and sets `req.auth` on every other request. */
export function lanyard(auth: Auth): Middleware {
  const core = coreOf(auth);
  return (req: RequestWithAuth, res, next) => {
    const info = nodeRequestInfo(req, req.originalUrl);
    const route = core.route(info);
    if (route) {
      serveRoute(route, req, res, info, core.origin)
        .then((response) => send(res, response))
        .catch(next);
      return;
    }
    res.locals[ADAPTER_CORE] = core;
    core
      .session(info.header, () => (req.app?.get('trust proxy') ? req.hostname : undefined))
      .then((session) => {
        req.auth = session;
        next();
      })
      .catch(next);
  };
}

/** Lets signed-in users through. Sends a page navigation to sign-in, and answers anything else with 401. */
export function requireUser(requirements?: UserRequirements): Middleware {
  const guard = userGuard(requirements);
  return (req: RequestWithAuth, res, next) => {
    const info = nodeRequestInfo(req, req.originalUrl);
    const refusal = guard(res.locals[ADAPTER_CORE], req.auth, info);
    if (refusal) return void send(res, refusal).catch(next);
    keepPrivate(res, info);
    next();
  };
}

/** Lets requests with a good bearer token through, and sets `req.token`. It does not need `lanyard(auth)`. */
export function requireToken(client: Client, requirements: AccessTokenChecks): Middleware {
  const check = bearerGuard(client, requirements);
  return (req: RequestWithAuth, res, next) => {
    check(req.headers.authorization)
      .then(({ token, refusal }) => {
        if (!token) return send(res, refusal);
        req.token = token;
        return next();
      })
      .catch(next);
  };
}

/** Serves the API's metadata (RFC 9728) at its well-known path. Mount it on the app itself, with no path. */
export function resourceMetadata(client: Client, options: ResourceOptions): Middleware {
  const document = resourceDocument(client, options);
  return (req, res, next) => {
    const info = nodeRequestInfo(req, req.originalUrl);
    if (!document.isAt(info)) return next();
    document
      .answer(info)
      .then((response) => send(res, response))
      .catch(next);
  };
}

/**
 * An error middleware, for after your routes. It answers `login_required` as `requireUser` would, and any other
 * `LanyardError` with its status and no stack. Other errors go on.
 */
export function handleErrors(): (error: unknown, ...rest: Parameters<Middleware>) => void {
  return (error, req: RequestWithAuth, res, next) => {
    if (!(error instanceof LanyardError)) return next(error);
    const core = res.locals[ADAPTER_CORE];
    if (res.headersSent) {
      reportLateError(core, error);
      return next(error);
    }
    send(res, answerError(core, req.auth, nodeRequestInfo(req, req.originalUrl), error)).catch(next);
  };
}

/** `req.auth`, typed as it is behind `requireUser()`. Without a session it throws `login_required`. */
export function sessionOf(req: Express.Request): RegisteredSession {
  return guardedSession(req.auth);
}
