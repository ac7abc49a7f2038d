import type { Context, MiddlewareHandler } from 'hono';
import type { Client } from '../client/client.js';
import { LanyardError } from '../errors.js';
import type { AccessTokenChecks } from '../incoming/access-token.js';
import type { TokenInfo } from '../provider/introspection.js';
import { withoutPort } from '../transport/urls.js';
import { answerError, coreOf, userGuard } from '../web/adapter-core.js';
import type { Auth, RegisteredSession } from '../web/auth.js';
import { bearerGuard } from '../web/guards/bearer.js';
import { asPrivate } from '../web/guards/private-page.js';
import type { UserRequirements } from '../web/guards/requirements.js';
import { type ResourceOptions, resourceDocument } from '../web/guards/resource-metadata.js';
import { rebuildBody } from '../web/http/parsed-body.js';
import { requestInfoOf } from '../web/http/request-info.js';

declare module 'hono' {
  interface ContextVariableMap {
    /** Set by `lanyard(auth)`. */
    auth: RegisteredSession | undefined;
  }
}

const CORE_VARIABLE = 'lanyard-oidc.adapter-core';

/** The host in Hono's URL, if `Host` names another. A request line may hold a full URL, and Hono then routes by that. */
function otherHostInUrl({ url, headers }: Request): string | undefined {
  const nameOf = (host: string) => withoutPort(host).toLowerCase();
  const host = url.split('/', 3)[2] ?? '';
  return nameOf(host) === nameOf(headers.get('host') ?? host) ? undefined : host;
}

/** Keeps the headers that earlier middleware has set. */
const send = (c: Context, response: Response) => c.newResponse(response.body, response);

/**
 * The body of a request that earlier middleware has read. Hono 4 may keep a form only as parsed fields. Such a form is
 * encoded again, and `headers` are corrected to match.
 */
async function keptBody(req: Context['req'], headers: Headers): Promise<RequestInit['body']> {
  const type = headers.get('content-type') ?? '';
  if (req.bodyCache.arrayBuffer) return req.arrayBuffer();
  if (/^multipart\/form-data/i.test(type)) {
    const form = await req.formData();
    // It is written with a new boundary.
    headers.delete('content-type');
    return form;
  }
  if (!req.bodyCache.formData) return req.arrayBuffer();
  // Up to Hono 4.12.0, `parseBody` repeats its first result, which may have only the last value of each field.
  const fields = new URLSearchParams();
  for (const [name, value] of await req.formData()) fields.append(name, String(value));
  return rebuildBody(fields.toString(), headers);
}

async function unreadRequest({ req }: Context): Promise<Request> {
  if (!req.raw.bodyUsed) return req.raw;
  const headers = new Headers(req.raw.headers);
  const body = await keptBody(req, headers);
  headers.delete('content-length');
  return new Request(req.url, { method: req.method, headers, body, signal: req.raw.signal });
}

/** Unless it is cleared first, Hono copies the old answer's headers over the new one's. Early versions also edit them. */
function setAnswer(c: Context, answer: Response): void {
  c.res = undefined;
  c.res = answer;
}

/** The headers that describe one answer's body, or say how to cache it or where it leads. */
const OF_ONE_ANSWER =
  /^(content-(?!security-policy).*|(repr-)?digest|transfer-encoding|trailer|etag|last-modified|expires|(.*-)?cache-control|location)$/;

/** Keeps what the app has added to the old answer, such as cookies and CORS headers. */
function replaceAnswer(c: Context, answer: Response): void {
  for (const [name, value] of c.res.headers) {
    if (name === 'set-cookie' || name === 'vary') answer.headers.append(name, value);
    else if (!OF_ONE_ANSWER.test(name)) answer.headers.set(name, value);
  }
  setAnswer(c, answer);
}

/**
 * Hono's default error handler answers 500 to everything. This replaces that with the answer to a `LanyardError`. Any
 * other status came from the app's own `onError`, and stays.
 */
function correctErrorAnswer(c: Context, client?: Client): undefined {
  if (!(c.error instanceof LanyardError) || c.res.status !== 500) return;
  const { body, headers } = c.res;
  const answer = answerError(c.get(CORE_VARIABLE), c.get('auth'), requestInfoOf(c.req.raw), c.error, client);
  if (c.error.code === 'login_required') return void replaceAnswer(c, answer);
  // The body may be the app's own error page.
  const corrected = new Response(body, { status: answer.status, headers });
  const challenge = answer.headers.get('www-authenticate');
  if (challenge) corrected.headers.set('www-authenticate', challenge);
  setAnswer(c, corrected);
}

/** Serves the sign-in and logout routes, and sets `c.var.auth` on every other request. */
export function lanyard(auth: Auth): MiddlewareHandler {
  const core = coreOf(auth);
  return async (c, next) => {
    const info = requestInfoOf(c.req.raw);
    const route = core.route(info);
    if (route) return send(c, await route.serve(await unreadRequest(c)));
    try {
      c.set('auth', await core.session(info.header, () => otherHostInUrl(c.req.raw)));
    } catch (error) {
      return send(c, core.answerError(error, info, undefined));
    }
    c.set(CORE_VARIABLE, core);
    await next();
    return correctErrorAnswer(c);
  };
}

/** Lets signed-in users through. Sends a page navigation to sign-in, and answers anything else with 401. */
export function requireUser(
  requirements?: UserRequirements,
): MiddlewareHandler<{ Variables: { auth: RegisteredSession } }> {
  const guard = userGuard(requirements);
  return async (c: Context, next) => {
    const info = requestInfoOf(c.req.raw);
    const refusal = guard(c.get(CORE_VARIABLE), c.get('auth'), info);
    if (refusal) return send(c, refusal);
    await next();
    const page = c.finalized && asPrivate(info, c.res);
    if (page && page !== c.res) setAnswer(c, page);
    return undefined;
  };
}

/** Lets requests with a good bearer token through, and sets `c.var.token`. It does not need `lanyard(auth)`. */
export function requireToken(
  client: Client,
  requirements: AccessTokenChecks,
): MiddlewareHandler<{ Variables: { token: TokenInfo } }> {
  const check = bearerGuard(client, requirements);
  return async (c, next) => {
    const { token, refusal } = await check(c.req.header('authorization'));
    if (!token) return send(c, refusal);
    c.set('token', token);
    await next();
    return correctErrorAnswer(c, client);
  };
}

/** Serves the API's metadata (RFC 9728) at its well-known path. Use it on an app that has no `basePath`. */
export function resourceMetadata(client: Client, options: ResourceOptions): MiddlewareHandler {
  const document = resourceDocument(client, options);
  return async (c, next) => {
    const info = requestInfoOf(c.req.raw);
    return document.isAt(info) ? send(c, await document.answer(info)) : next();
  };
}
