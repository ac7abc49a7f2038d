import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Client } from '../client/client.js';
import { LanyardError } from '../errors.js';
import type { AccessTokenChecks } from '../incoming/access-token.js';
import type { TokenInfo } from '../provider/introspection.js';
import { nextImmediate } from '../support/waiting.js';
import {
  ADAPTER_CORE,
  type AdapterCore,
  answerError,
  coreOf,
  reportLateError,
  userGuard,
} from '../web/adapter-core.js';
import type { Auth, RegisteredSession } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import type { UserRequirements } from '../web/guards/requirements.js';
import { type ResourceOptions, resourceDocument } from '../web/guards/resource-metadata.js';
import { isClosedStream, keepPrivate, nodeRequestInfo, send, serveRoute } from './node-bridge.js';

type Listener<Extra = object> = (req: IncomingMessage & Extra, res: ServerResponse) => unknown;

type RequestWithAuth = IncomingMessage & { auth?: RegisteredSession; [ADAPTER_CORE]?: AdapterCore };

/** Answers a listener's error. It never rejects: there is no framework to catch that, and the process would end. */
async function fail(
  req: RequestWithAuth,
  res: ServerResponse,
  error: unknown,
  client?: Client,
): Promise<void> {
  try {
    if (!(error instanceof LanyardError)) throw error;
    if (!res.headersSent)
      return await send(
        res,
        answerError(req[ADAPTER_CORE], req.auth, nodeRequestInfo(req, req.url ?? '/'), error, client),
      );
    reportLateError(req[ADAPTER_CORE], error, client);
  } catch (unexpected) {
    console.error(unexpected);
    // The status text is given, since the listener may have set one that cannot be sent.
    if (!res.headersSent && !isClosedStream(req))
      return void res.writeHead(500, 'Internal Server Error', { 'content-length': 0 }).end();
  }
  res.destroy();
}

/** A promise that knows whether anyone has awaited it, or added a handler. */
class WatchedPromise extends Promise<unknown> {
  isWatched = false;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then: Promise<unknown>['then'] = (...handlers) => {
    this.isWatched = true;
    return super.then(...handlers);
  };
}

/**
 * Runs a guard and its listener, and makes sure that an error is answered. Outside `lanyard`, it is answered at once.
 * Inside, the returned promise rejects, so that the app can catch it, or else `lanyard`. If the app neither awaits nor
 * returns that promise, the error is answered here.
 */
function guarded(req: RequestWithAuth, res: ServerResponse, work: () => unknown, client?: Client): unknown {
  if (!req[ADAPTER_CORE])
    return (async () => work())().catch((error: unknown) => fail(req, res, error, client));
  const result = work();
  if (!(result instanceof Promise)) return result;
  const given = new WatchedPromise((resolve) => resolve(result));
  Promise.prototype.then.call(given, undefined, (error: unknown) =>
    nextImmediate().then(() => (given.isWatched ? undefined : fail(req, res, error))),
  );
  return given;
}

/**
 * Wraps a request listener. Serves the sign-in and logout routes, and sets `req.auth` on every other request.
 * A `LanyardError` from the listener is answered with its status, and `login_required` as `requireUser` would. Any
 * other error is logged and answered with 500.
 */
export function lanyard(auth: Auth, listener: Listener<{ auth: RegisteredSession | undefined }>): Listener {
  const core = coreOf(auth);
  if (typeof listener !== 'function')
    throw new LanyardError('invalid_config', 'lanyard(auth, listener) needs a listener.');
  async function serve(req: RequestWithAuth, res: ServerResponse): Promise<unknown> {
    const info = nodeRequestInfo(req, req.url ?? '/');
    req[ADAPTER_CORE] = core;
    const route = core.route(info);
    if (route) return send(res, await serveRoute(route, req, res, info, core.origin));
    return listener(Object.assign(req, { auth: await core.session(info.header) }), res);
  }
  return (req, res) => serve(req, res).catch((error: unknown) => fail(req, res, error));
}

/** Wraps a listener for signed-in users. Sends a page navigation to sign-in, and answers anything else with 401. */
export function requireUser(
  listener: Listener<{ auth: RegisteredSession }>,
  requirements?: UserRequirements,
): Listener {
  const guard = userGuard(requirements);
  return (req: RequestWithAuth, res) =>
    guarded(req, res, () => {
      const info = nodeRequestInfo(req, req.url ?? '/');
      const refusal = guard(req[ADAPTER_CORE], req.auth, info);
      if (refusal) return send(res, refusal);
      keepPrivate(res, info);
      return listener(req as Parameters<typeof listener>[0], res);
    });
}

/**
 * Wraps a listener for requests with a good bearer token, and sets `req.token`. It does not need `lanyard`, and without
 * it answers the listener's errors itself.
 */
export function requireToken(
  client: Client,
  requirements: AccessTokenChecks,
  listener: Listener<{ token: TokenInfo }>,
): Listener {
  const check = bearerGuard(client, requirements);
  return (req, res) =>
    guarded(
      req,
      res,
      async () => {
        const { token, refusal } = await check(req.headers.authorization);
        return token ? listener(Object.assign(req, { token }), res) : send(res, refusal);
      },
      client,
    );
}

/** Serves the API's metadata (RFC 9728) at its well-known path. Any other request goes to `listener`, or gets 404. */
export function resourceMetadata(
  client: Client,
  options: ResourceOptions,
  listener: Listener = (_req, res) => res.writeHead(404).end(),
): Listener {
  const document = resourceDocument(client, options);
  return (req, res) =>
    guarded(
      req,
      res,
      async () => {
        const info = nodeRequestInfo(req, req.url ?? '/');
        return document.isAt(info) ? send(res, await document.answer(info)) : listener(req, res);
      },
      client,
    );
}
