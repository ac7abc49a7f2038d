import { Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import type { FastifyPluginAsync, FastifyReply, FastifyRequest } from 'fastify';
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
  userGuard,
} from '../web/adapter-core.js';
import type { Auth, RegisteredSession } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import type { UserRequirements } from '../web/guards/requirements.js';
import { type ResourceOptions, resourceDocument } from '../web/guards/resource-metadata.js';
import { isProxyAnswer, type ProxyAnswer } from '../web/spa/exchange.js';
import {
  closeIfUnread,
  drop,
  isClosedStream,
  keepPrivate,
  nodeRequestInfo,
  serveRoute,
} from './node-bridge.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Set by `lanyard(auth)`. Behind `requireUser()` it is never `undefined`. */
    auth?: RegisteredSession;
    /** Set by `requireToken()`. */
    token?: TokenInfo;
  }
}

/**
 * The hooks take a callback, and call it only to let a request through. After an async hook that has sent a refusal,
 * some releases of Fastify 5 go on to the handler if the client has disconnected.
 */
type Hook = (
  request: FastifyRequest & { [ADAPTER_CORE]?: AdapterCore },
  reply: FastifyReply,
  done: (error?: Error) => void,
) => void;

function passOn(reply: FastifyReply, { status, headers, body, isEventStream }: ProxyAnswer): void {
  if (isEventStream) reply.raw.once('pipe', () => reply.raw.flushHeaders());
  // When the body breaks off, Fastify would end an HTTP/2 stream normally, and the client would take it for complete.
  if (body instanceof Readable)
    body.once('error', (error) => reply.raw.headersSent && reply.raw.destroy(error));
  // For an answer with no Content-Type, Fastify adds one to a buffer but not to a stream.
  const payload = isUint8Array(body) && !headers['content-type'] ? Readable.from([body]) : body;
  reply.code(status).headers(headers).send(payload);
}

function sendResponse(request: FastifyRequest, reply: FastifyReply, response: Response): void {
  if (request.method !== 'HEAD') return void reply.send(response);
  // The HEAD route that Fastify adds for each GET cannot send a Response, and would answer 500.
  for (const [name, value] of response.headers) reply.header(name, value);
  reply.code(response.status).send();
}

function answer(request: FastifyRequest, reply: FastifyReply, response: Response | ProxyAnswer): void {
  // Fastify may have answered meanwhile, as it does after `handlerTimeout`.
  if (reply.sent || reply.raw.headersSent || isClosedStream(request.raw)) drop(response);
  else {
    closeIfUnread(request.raw, reply.raw);
    if (isProxyAnswer(response)) passOn(reply, response);
    else sendResponse(request, reply, response);
  }
}

/** Passes a failure of `work` to Fastify. It never rejects: nothing would catch that, and the process would end. */
function run(request: FastifyRequest, done: Parameters<Hook>[2], work: Promise<void>): void {
  work.catch((error: Error) => {
    try {
      done(error);
    } catch (thrown) {
      request.log.error(thrown);
    }
  });
}

/** The plugin's hooks must cover the routes of whoever registers it, not a scope of its own. */
const unscoped = (plugin: FastifyPluginAsync) =>
  Object.assign(plugin, { [Symbol.for('skip-override')]: true });

/** A plugin for the root instance. It serves the sign-in and logout routes, and sets `request.auth` on every other request. */
export function lanyard(auth: Auth): FastifyPluginAsync {
  const core = coreOf(auth);
  const hook: Hook = (request, reply, done) => {
    const info = nodeRequestInfo(request.raw, request.originalUrl);
    const route = core.route(info);
    if (route) {
      const serving = serveRoute(route, request.raw, reply.raw, info, core.origin);
      return run(
        request,
        done,
        serving.then((response) => answer(request, reply, response)),
      );
    }
    request[ADAPTER_CORE] = core;
    // A request has `ips` only if Fastify trusts a proxy.
    const routedHost = () => request.ips && request.hostname;
    const reading = core.session(info.header, routedHost).then((session) => {
      request.auth = session;
      done();
    });
    run(request, done, reading);
  };
  return unscoped(async (app) => {
    // This runs before any body is parsed, so the app's content-type parsers play no part.
    app.decorateRequest(ADAPTER_CORE).decorateRequest('auth').addHook('onRequest', hook);
  });
}

/** An `onRequest` hook. It sends a page navigation to sign-in, and answers anything else with 401. */
export function requireUser(requirements?: UserRequirements): Hook {
  const guard = userGuard(requirements);
  return (request, reply, done) => {
    const info = nodeRequestInfo(request.raw, request.originalUrl);
    const refusal = guard(request[ADAPTER_CORE], request.auth, info);
    if (refusal) return answer(request, reply, refusal);
    keepPrivate(reply.raw, info);
    done();
  };
}

/** An `onRequest` hook that lets a good bearer token through, and sets `request.token`. */
export function requireToken(client: Client, requirements: AccessTokenChecks): Hook {
  const check = bearerGuard(client, requirements);
  return (request, reply, done) => {
    const checking = check(request.headers.authorization).then(({ token, refusal }) => {
      request.token = token;
      if (token) done();
      else answer(request, reply, refusal);
    });
    run(request, done, checking);
  };
}

/** A plugin for the root instance. It serves the API's metadata (RFC 9728) at its well-known path. */
export function resourceMetadata(client: Client, options: ResourceOptions): FastifyPluginAsync {
  const document = resourceDocument(client, options);
  const hook: Hook = (request, reply, done) => {
    const info = nodeRequestInfo(request.raw, request.originalUrl);
    if (!document.isAt(info)) return done();
    const serving = document.answer(info).then((response) => answer(request, reply, response));
    run(request, done, serving);
  };
  return unscoped(async (app) => void app.addHook('onRequest', hook));
}

/**
 * For `setErrorHandler`. It answers `login_required` as `requireUser` would, and any other `LanyardError` with its
 * status. Other errors go on to Fastify's own handler.
 */
export function handleErrors(): (error: unknown, request: Parameters<Hook>[0], reply: FastifyReply) => void {
  return (error, request, reply) => {
    if (!(error instanceof LanyardError)) throw error;
    const info = nodeRequestInfo(request.raw, request.originalUrl);
    sendResponse(request, reply, answerError(request[ADAPTER_CORE], request.auth, info, error));
  };
}

/** `request.auth`, typed as it is behind `requireUser()`. Without a session it throws `login_required`. */
export function sessionOf(request: Pick<FastifyRequest, 'auth'>): RegisteredSession {
  return guardedSession(request.auth);
}
