import { unescape as percentDecode } from 'node:querystring';
import { LanyardError } from '../../errors.js';
import type { Session } from '../../session/session.js';
import { isUnder, parseUrl, withoutLastSlash } from '../../transport/urls.js';
import { type GuardParts, handlerError, userRefusal } from '../guards/user.js';
import { json } from '../http/responses.js';
import type { Site } from '../http/site.js';
import { type Visit, visitOf } from '../http/visit.js';
import { bodyToSend } from './proxy-body.js';
import { headersFromApi, headersToApi } from './proxy-headers.js';
import type { ProxyRule } from './settings.js';

interface Parts extends GuardParts {
  sessionOf(cookieHeader: string | null | undefined): Promise<Session | undefined>;
}

/** A page on another site cannot set a header without asking first. Nor is it believed if a CORS middleware lets it. */
function isFromOurPage(site: Site, { method, header }: Visit): boolean {
  const origin = header('origin');
  const isSameOrigin = header('sec-fetch-site') === 'same-origin';
  if (origin && origin !== site.origin && !site.isSibling(origin) && !(origin === 'null' && isSameOrigin))
    return false;
  if (header('x-csrf') === '1') return true;
  // For images, downloads and event streams, which can set none.
  return (
    (method === 'GET' || method === 'HEAD') &&
    isSameOrigin &&
    !/script|worker|worklet/.test(header('sec-fetch-dest') ?? '')
  );
}

/** Servers differ in what they take for `..`: behind escapes, doubled escapes, a backslash or a `;parameter`. */
function climbs(path: string): boolean {
  const decoded = percentDecode(percentDecode(percentDecode(path)));
  return /(^|[/\\])\.\.\s*($|[/\\;?#])|\p{Cc}|%(2e|2f|5c|25)/iu.test(decoded);
}

/** `undefined` for a path that would leave the target's. */
function upstreamUrl(site: Site, { prefix, target }: ProxyRule, { pathname, search }: URL): URL | undefined {
  const mount = [site.basePath + prefix, prefix].find((each) => isUnder(pathname, each));
  const rest = mount === undefined ? undefined : pathname.slice(mount.length);
  if (rest === undefined || climbs(rest)) return undefined;
  return new URL(
    target.origin + (rest ? withoutLastSlash(target.pathname) + rest : target.pathname) + search,
  );
}

/** An address under the target is given as the browser can reach it. */
function publicLocation(site: Site, { prefix, target }: ProxyRule, location: URL): string {
  if (location.origin !== target.origin || !isUnder(location.pathname, target.pathname)) return location.href;
  const rest = location.pathname.slice(withoutLastSlash(target.pathname).length);
  return site.absolute(site.basePath + prefix + rest + location.search + location.hash);
}

/** An event stream may stay open for days, and must not outlive its session. */
function untilEnded(session: Session, body: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>();
  const stop = new AbortController();
  const finish = () => stop.abort();
  session.ended({ signal: stop.signal }).then(finish, finish);
  body
    .pipeTo(writable, { signal: stop.signal, preventAbort: true })
    .catch(() => writable.close())
    .then(finish, finish);
  return readable;
}

async function forward(
  site: Site,
  rule: ProxyRule,
  url: URL,
  session: Session,
  request: Request,
): Promise<Response> {
  const { method, signal } = request;
  const headers = headersToApi(request.headers);
  const sent = await bodyToSend(request);
  const length = request.headers.get('content-length');
  if (sent.duplex && length) headers.set('content-length', length);
  const answer = await session.fetch(url, { method, headers, signal, redirect: 'manual', ...sent });

  const passed = headersFromApi(answer.headers);
  const location = answer.headers.has('location')
    ? parseUrl(answer.headers.get('location') ?? '', url)
    : undefined;
  if (location) passed.set('location', publicLocation(site, rule, location));
  const isEventStream = passed.get('content-type')?.startsWith('text/event-stream');
  const body = answer.body && isEventStream ? untilEnded(session, answer.body) : answer.body;
  return new Response(body, { status: answer.status > 599 ? 502 : answer.status, headers: passed });
}

/** `spa.proxy`: the backend for a frontend, of "OAuth 2.0 for Browser-Based Applications". */
export async function proxy(parts: Parts, rule: ProxyRule, request: Request): Promise<Response> {
  const { site } = parts;
  const visit = visitOf(request);
  if (!isFromOurPage(site, visit)) {
    return json(403, {
      error: 'forbidden',
      message: "Send this from one of the app's pages, with the header X-CSRF: 1.",
    });
  }
  const url = upstreamUrl(site, rule, new URL(request.url));
  if (!url) return json(400, { error: 'invalid_request', message: 'This path leads out of the API.' });
  let session: Session | undefined;
  try {
    session = await parts.sessionOf(visit.header('cookie'));
    return (
      userRefusal(parts, visit, session, {}) ?? (await forward(site, rule, url, session as Session, request))
    );
  } catch (error) {
    if (request.signal.aborted || !(error instanceof LanyardError)) {
      return json(400, { error: 'invalid_request', message: 'The request broke off.' });
    }
    return handlerError(parts, visit, session, error);
  }
}
