/**
 * The Next.js adapter. This file has what pages, actions and route handlers call. Under `next/`, `protect.ts` is the
 * guard for `proxy.ts`, `runtime.ts` wraps the functions that come from Next.js itself, and `route.ts`,
 * `body-limit.ts` and `unpacking.ts` make up for what Next.js changes in paths, large bodies and compressed answers.
 */

import type { Client } from '../client/client.js';
import { hasCode, LanyardError } from '../errors.js';
import type { AccessTokenChecks } from '../incoming/access-token.js';
import type { TokenInfo } from '../provider/introspection.js';
import type { Session } from '../session/session.js';
import { lazy } from '../support/lazy.js';
import { answerError, coreOf, userGuard } from '../web/adapter-core.js';
import type { Auth } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import { asPrivate } from '../web/guards/private-page.js';
import {
  type Requirements,
  readUserRequirements,
  type UserRequirements,
} from '../web/guards/requirements.js';
import { type ResourceOptions, resourceDocument } from '../web/guards/resource-metadata.js';
import { requirementsOf, rolesUnconfirmed } from '../web/guards/user.js';
import { requestInfoOf } from '../web/http/request-info.js';
import { fromRequest, toResponse } from '../web/spa/exchange.js';
import { type ProtectOptions, protect, TARGET_HEADER } from './next/protect.js';
import { routeFor } from './next/route.js';
import { cookieSourceFor, currentHeaders, keepRunningUntil, redirect } from './next/runtime.js';
import { unpacked } from './next/unpacking.js';

type Handler<Req, Context, Extra extends unknown[] = []> = (
  request: Req,
  ...rest: [...Extra, context: Context]
) => Response | Promise<Response>;

/** An `Auth` for the App Router. */
export interface AppRouterAuth<Claims, Userinfo, Data = object> {
  /** Export these two from `app/auth/[...route]/route.ts`. */
  GET(request: Request): Promise<Response>;
  POST(request: Request): Promise<Response>;
  /** With `GET` and `POST`, for the route files of `spa`. */
  PUT(request: Request): Promise<Response>;
  PATCH(request: Request): Promise<Response>;
  DELETE(request: Request): Promise<Response>;
  HEAD(request: Request): Promise<Response>;
  OPTIONS(request: Request): Promise<Response>;
  /** In a server component, a server action or a route handler. */
  getSession(): Promise<Session<Claims, Userinfo, Data> | undefined>;
  /** In a server component or action: the session, or a redirect to sign-in. Without `protect`, give it `returnTo`. */
  requireUser(
    requirements?: UserRequirements & { returnTo?: string },
  ): Promise<Session<Claims, Userinfo, Data>>;
  /** `requireUser`, and then `work`. If that fails with `login_required`, it too leads to sign-in. */
  asUser<T>(
    work: (session: Session<Claims, Userinfo, Data>) => T | Promise<T>,
    requirements?: UserRequirements & { returnTo?: string },
  ): Promise<T>;
  /** Wraps a route handler. Sends a page navigation to sign-in, and answers anything else with 401. */
  withUser<Req extends Request, Context>(
    handler: Handler<Req, Context, [session: Session<Claims, Userinfo, Data>]>,
    requirements?: UserRequirements,
  ): Handler<Req, Context>;
  /** For `proxy.ts`: guards every path but those in `except` and Lanyard's own. */
  protect(options?: ProtectOptions): (request: Request) => Promise<Response>;
  /** The `Auth` itself. If `lanyard` was given a function, the first use calls it. */
  getAuth(): Auth<Claims, Userinfo, Data>;
}

/**
 * Next.js answers 403 to an error with this digest. Its own `forbidden()` throws the same, but gives 500 unless the
 * experimental flag `authInterrupts` is on. Without the flag, this error gives a blank 403.
 */
function forbidden(): Error {
  const error = new LanyardError('insufficient_scope', 'The user does not have the role that this needs.');
  return Object.assign(error, { digest: 'NEXT_HTTP_ERROR_FALLBACK;403' });
}

/** A function is called at the first request, so that `next build` needs none of its settings. A value is read at once. */
function atFirstUse<Given extends object, Result>(
  given: Given | (() => Given),
  read: (value: Given) => Result,
): () => Result {
  if (typeof given === 'function') return lazy(() => read(given()));
  const result = read(given);
  return () => result;
}

/** Takes an `Auth`, or a function that makes one at the first request. */
export function lanyard<Claims extends object, Userinfo extends object, Data extends object>(
  given: Auth<Claims, Userinfo, Data> | (() => Auth<Claims, Userinfo, Data>),
): AppRouterAuth<Claims, Userinfo, Data> {
  // Read the request's headers before calling `app()`. Prerendering stops at that read, so `next build` never makes the
  // `Auth`.
  const app = atFirstUse(given, (auth) => ({ auth, core: coreOf(auth) }));

  async function serve(request: Request) {
    const info = requestInfoOf(request);
    const { core } = app();
    await keepRunningUntil(core.settled);
    const route = routeFor(core, info);
    if (route?.relay) return toResponse(unpacked(await route.relay(fromRequest(request))));
    return route?.serve(request) ?? new Response(null, { status: 404 });
  }

  async function sessionIn(source: Request | Headers) {
    const { auth, core } = app();
    await keepRunningUntil(core.settled);
    return auth.getSession(source);
  }

  const getSession = async () => sessionIn(await currentHeaders());

  async function signIn(
    returnTo: string | undefined,
    session: Session | undefined,
    requirements: Requirements,
  ): Promise<never> {
    const headers = await currentHeaders();
    const target = returnTo ?? headers.get(TARGET_HEADER) ?? '/';
    return redirect(app().core.signInUrl((name) => headers.get(name), target, session, requirements));
  }

  async function requireUser({ returnTo, ...rest }: UserRequirements & { returnTo?: string } = {}) {
    const requirements = readUserRequirements(rest);
    const session = await getSession();
    const decision = app().core.decide(session, requirements);
    if (decision === 'forbidden') throw forbidden();
    if (decision === 'unconfirmed') throw rolesUnconfirmed();
    return session && decision === 'pass' ? session : signIn(returnTo, session, requirements);
  }

  return {
    GET: serve,
    POST: serve,
    PUT: serve,
    PATCH: serve,
    DELETE: serve,
    HEAD: serve,
    OPTIONS: serve,
    getSession,
    requireUser,
    protect: (options) => protect(() => app().core, options),
    getAuth: () => app().auth,
    async asUser(work, requirements) {
      const session = await requireUser(requirements);
      try {
        return await work(session);
      } catch (error) {
        if (!hasCode(error, 'login_required') || !app().core.allowsAnotherSignIn(session)) throw error;
        return signIn(requirements?.returnTo, session, requirementsOf(error));
      }
    },
    withUser(handler, requirements) {
      const guard = userGuard(requirements);
      return async (request, context) => {
        const info = requestInfoOf(request);
        const source = await cookieSourceFor(request);
        const { core } = app();
        let session: Session<Claims, Userinfo, Data> | undefined;
        try {
          session = await sessionIn(source);
          return (
            guard(core, session, info) ??
            asPrivate(info, await handler(request, session as NonNullable<typeof session>, context))
          );
        } catch (error) {
          return core.answerError(error, info, session);
        }
      };
    },
  };
}

/**
 * Wraps a route handler for requests with a good bearer token, and answers its `LanyardError`s with their status. A
 * function in place of the client is called at the first request.
 */
export function requireToken<Req extends Request, Context>(
  given: Client | (() => Client),
  requirements: AccessTokenChecks,
  handler: Handler<Req, Context, [token: TokenInfo]>,
): Handler<Req, Context> {
  const guard = atFirstUse(given, (client) => ({ client, check: bearerGuard(client, requirements) }));
  return async (request, context) => {
    const authorization = request.headers.get('authorization');
    const { client, check } = guard();
    const { token, refusal } = await check(authorization);
    try {
      return token ? await handler(request, token, context) : refusal;
    } catch (error) {
      return answerError(undefined, undefined, requestInfoOf(request), error, client);
    }
  };
}

/**
 * A route handler for the API's metadata (RFC 9728). Export it as `GET` and `OPTIONS` from the route file at
 * `app/.well-known/oauth-protected-resource/`, followed by the path of `resource`.
 */
export function resourceMetadata(
  given: Client | (() => Client),
  options: ResourceOptions,
): (request: Request) => Promise<Response> {
  const document = atFirstUse(given, (client) => resourceDocument(client, options));
  return async (request) => {
    const info = requestInfoOf(request);
    return document().answer(info);
  };
}
