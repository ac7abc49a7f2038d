import type { Client } from '../client/client.js';
import { LanyardError } from '../errors.js';
import type { AccessTokenChecks } from '../incoming/access-token.js';
import { log } from '../log.js';
import type { TokenInfo } from '../provider/introspection.js';
import type { Session } from '../session/session.js';
import { ADAPTER_CORE, type AdapterCore, answerError, coreOf, userGuard } from '../web/adapter-core.js';
import type { Auth, RegisteredSession } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import { asPrivate } from '../web/guards/private-page.js';
import type { UserRequirements } from '../web/guards/requirements.js';
import { type ResourceOptions, resourceDocument } from '../web/guards/resource-metadata.js';
import { requestInfoOf } from '../web/http/request-info.js';

export type { RegisteredSession } from '../web/auth.js';

/** What follows the request, such as a framework's context, is passed on. So is whatever the handler returns. */
type FetchHandler<Req, Rest extends unknown[], Result> = (request: Req, ...rest: Rest) => Result;
type Wrapped<Rest extends unknown[], Result> = (
  request: Request,
  ...rest: Rest
) => Promise<Awaited<Result> | Response>;

type RequestWithAuth = Request & { auth?: RegisteredSession; [ADAPTER_CORE]?: AdapterCore };

const UNSEEN =
  'This Request has not passed through lanyard(auth, handler). Either put lanyard(auth) before it, or the framework ' +
  "has made a copy, as React Router does for its loaders: then pass the Request that lanyard's handler was given.";

/**
 * Wraps a handler. Serves Lanyard's routes, and sets `request.auth` on every other request. A `LanyardError` from the
 * handler is answered with its status, and `login_required` as `requireUser` would. Any other error is thrown on.
 */
export function lanyard<Rest extends unknown[], Result>(
  auth: Auth,
  handler: FetchHandler<Request & { auth: RegisteredSession | undefined }, Rest, Result>,
): Wrapped<Rest, Result> {
  const core = coreOf(auth);
  if (typeof handler !== 'function')
    throw new LanyardError('invalid_config', 'lanyard(auth, handler) needs a handler.');
  return async (request, ...rest): Promise<Awaited<Result> | Response> => {
    const info = requestInfoOf(request);
    let session: Session | undefined;
    try {
      const route = core.route(info);
      if (route) return await route.serve(request);
      session = await core.session(info.header);
      return await handler(Object.assign(request, { auth: session, [ADAPTER_CORE]: core }), ...rest);
    } catch (error) {
      return core.answerError(error, info, session);
    }
  };
}

/** Wraps a handler for signed-in users. Sends a page navigation to sign-in, and answers anything else with 401. */
export function requireUser<Rest extends unknown[], Result>(
  handler: FetchHandler<Request & { auth: RegisteredSession }, Rest, Result>,
  requirements?: UserRequirements,
): Wrapped<Rest, Result> {
  const guard = userGuard(requirements, UNSEEN);
  return async (request: RequestWithAuth, ...rest): Promise<Awaited<Result> | Response> => {
    const info = requestInfoOf(request);
    return (
      guard(request[ADAPTER_CORE], request.auth, info) ??
      asPrivate(info, await handler(request as Required<RequestWithAuth>, ...rest))
    );
  };
}

/**
 * Wraps a handler for requests with a good bearer token, and sets `request.token`. It does not need `lanyard`, and
 * without it answers the handler's `LanyardError`s itself.
 */
export function requireToken<Rest extends unknown[], Result>(
  client: Client,
  requirements: AccessTokenChecks,
  handler: FetchHandler<Request & { token: TokenInfo }, Rest, Result>,
): Wrapped<Rest, Result> {
  const check = bearerGuard(client, requirements);
  return async (request: RequestWithAuth, ...rest): Promise<Awaited<Result> | Response> => {
    const { token, refusal } = await check(request.headers.get('authorization'));
    try {
      return token ? await handler(Object.assign(request, { token }), ...rest) : refusal;
    } catch (error) {
      if (request[ADAPTER_CORE]) throw error;
      return answerError(undefined, undefined, requestInfoOf(request), error, client);
    }
  };
}

/** Serves the API's metadata (RFC 9728) at its well-known path. Any other request goes to `handler`, or gets 404. */
export function resourceMetadata<Rest extends unknown[] = [], Result = Response>(
  client: Client,
  options: ResourceOptions,
  handler?: FetchHandler<Request, Rest, Result>,
): Wrapped<Rest, Result> {
  const document = resourceDocument(client, options);
  return async (request, ...rest): Promise<Awaited<Result> | Response> => {
    const info = requestInfoOf(request);
    if (document.isAt(info)) return document.answer(info);
    return handler ? await handler(request, ...rest) : new Response(null, { status: 404 });
  };
}

/** For a framework that catches what its handlers throw: the answer to a `LanyardError`, and `undefined` to any other. */
export function handleErrors(): (error: unknown, request: Request) => Response | undefined {
  return (error, request: RequestWithAuth) => {
    if (!(error instanceof LanyardError)) return undefined;
    if (error.code === 'login_required' && !request[ADAPTER_CORE])
      log('unseen request', `handleErrors() answers 401, and cannot send the user to sign in. ${UNSEEN}`);
    return answerError(request[ADAPTER_CORE], request.auth, requestInfoOf(request), error);
  };
}
