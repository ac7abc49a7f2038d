/**
 * `spa.proxy`: the backend for a frontend, of "OAuth 2.0 for Browser-Based Applications". This file decides which
 * requests may pass, on every adapter. The `proxy-*.ts` files say what passes of their paths, headers and bodies, and
 * `transport/relay/` moves the bytes. `session-route.ts` is `/auth/session`, and `cors.ts` opens both to `spa.origins`.
 */

import { isUint8Array } from 'node:util/types';
import { LanyardError } from '../../errors.js';
import { LiveSession, type Session } from '../../session/session.js';
import type { IncomingBody } from '../../transport/relay/incoming-body.js';
import { describeUrl, parseUrl } from '../../transport/urls.js';
import { type GuardParts, handlerError, userRefusal } from '../guards/user.js';
import type { RequestInfo } from '../http/request-info.js';
import { json, methodNotAllowed } from '../http/responses.js';
import type { Site } from '../http/site.js';
import type { ProxyAnswer, ProxyRequest } from './exchange.js';
import { bodyToSend, throwCause } from './proxy-body.js';
import { downloadUnlessSafe, headersFromApi, headersToApi } from './proxy-headers.js';
import { publicLocation, upstreamUrl } from './proxy-paths.js';
import type { ProxyRule } from './settings.js';

interface Parts extends GuardParts {
  proxyRules: readonly ProxyRule[];
  sessionOf(cookieHeader: string | null | undefined): Promise<Session | undefined>;
}

const brokenOff = () => json(400, { error: 'invalid_request', message: 'The request broke off.' });

/**
 * The CSRF check. A page on another site cannot send `X-CSRF` without a CORS preflight. `Origin` is checked as well, in
 * case the app's own CORS middleware approves that preflight.
 */
function isFromOurPage(site: Site, { method, header }: RequestInfo): boolean {
  const origin = header('origin');
  const isSameOrigin = header('sec-fetch-site') === 'same-origin';
  if (origin && origin !== site.origin && !site.isSpaOrigin(origin) && !(origin === 'null' && isSameOrigin))
    return false;
  if (header('x-csrf') === '1') return true;
  // Images, downloads and event streams cannot set a header, so a same-origin GET needs none.
  return (
    (method === 'GET' || method === 'HEAD') &&
    isSameOrigin &&
    !/script|worker|worklet/.test(header('sec-fetch-dest') ?? '')
  );
}

/** A TRACE would be answered with the request, and so with the token. */
function methodRefusal({ methods }: ProxyRule, method: string): Response | undefined {
  if (methods ? methods.includes(method) : !/^(TRACE|TRACK|CONNECT)$/i.test(method)) return undefined;
  return methodNotAllowed(`This API does not take ${method} through the proxy.`, methods);
}

/** An event stream may stay open for days, and must not outlive its session. */
function untilEnded(session: Session, body: IncomingBody): IncomingBody {
  const closed = new AbortController();
  body.once('close', () => closed.abort());
  session.ended({ signal: closed.signal }).then(
    () => body.finishEarly(),
    () => {},
  );
  return body;
}

const apiBrokeOff = (url: URL) =>
  new LanyardError('api_error', `The API at ${describeUrl(url)} broke off its answer.`, { retryable: true });

const NO_BODY = [204, 205, 304];

async function forward(
  { site, emit }: Parts,
  rule: ProxyRule,
  url: URL,
  session: Session,
  { info: { method, header }, body: given, caller }: ProxyRequest,
): Promise<Response | ProxyAnswer> {
  const body = await bodyToSend(given, { method, header });
  if (body === 'broken off') return brokenOff();
  const sent = headersToApi(rule.headers, header);
  const streamedLength = body && !isUint8Array(body) && header('content-length');
  if (streamedLength) sent['content-length'] = streamedLength;
  const answer = await LiveSession.relay(session, url, { method, headers: sent, body, caller }).catch(
    (error: unknown) => throwCause(body, error),
  );

  const headers = headersFromApi(rule.headers, answer.headers);
  if (!header('x-csrf')) downloadUnlessSafe(headers);
  const [location, length] = [answer.headers.get('location'), answer.headers.get('content-length')];
  const target = location === undefined ? undefined : parseUrl(location, url);
  if (target) headers.location = publicLocation(site, rule, target);
  // Set this last. If Content-Length comes first, Node encodes a non-ASCII Content-Disposition twice.
  if (length && !NO_BODY.includes(answer.status)) headers['content-length'] = length;

  const status = answer.status > 599 ? 502 : answer.status;
  if (method === 'HEAD' || NO_BODY.includes(status)) {
    answer.body.destroy();
    return { status, headers, isEventStream: false, body: undefined };
  }
  const isEventStream = /^text\/event-stream/i.test(headers['content-type'] ?? '') && !answer.body.destroyed;
  // Until the first byte has come, a failure can still be answered as one.
  const begun = isEventStream
    ? untilEnded(session, answer.body)
    : await answer.body.begin().catch(() => Promise.reject(apiBrokeOff(url)));
  answer.body.onBreak(() => {
    if (!caller.hasLeft()) emit({ type: 'failure', operation: 'request', error: apiBrokeOff(url) });
  });
  return { status, headers, isEventStream, body: begun };
}

export async function proxy(
  parts: Parts,
  rule: ProxyRule,
  request: ProxyRequest,
): Promise<Response | ProxyAnswer> {
  const { site } = parts;
  const { method, target, header } = request.info;
  if (!isFromOurPage(site, request.info)) {
    return json(403, {
      error: 'forbidden',
      message: "Send this from one of the app's pages, with the header X-CSRF: 1.",
    });
  }
  const url = upstreamUrl(site, rule, parts.proxyRules, method, new URL(site.origin + target));
  if (!url) return json(400, { error: 'invalid_request', message: 'This path leads out of the API.' });
  // Have a sign-in return to the page, and not to this API path: arriving from the provider, that would be refused as
  // cross-site.
  const info = { method, header, target: header('referer') ?? site.home };
  let session: Session | undefined;
  try {
    session = await parts.sessionOf(header('cookie'));
    const refusal = userRefusal(parts, info, session, {}) ?? methodRefusal(rule, method);
    return refusal ?? (await forward(parts, rule, url, session as Session, request));
  } catch (error) {
    return request.caller.hasLeft() ? brokenOff() : handlerError(parts, info, session, error);
  }
}
