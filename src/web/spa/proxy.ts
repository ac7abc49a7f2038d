import { LanyardError } from '../../errors.js';
import type { Session } from '../../session/session.js';
import { discard } from '../../transport/body.js';
import { describeUrl, parseUrl } from '../../transport/urls.js';
import { type GuardParts, handlerError, userRefusal } from '../guards/user.js';
import { json } from '../http/responses.js';
import type { Site } from '../http/site.js';
import { type Visit, visitOf } from '../http/visit.js';
import { isEventStream, untilEnded } from './event-stream.js';
import { bodyToSend, streamingFailure } from './proxy-body.js';
import { downloadUnlessSafe, headersFromApi, headersToApi, isUnpacked } from './proxy-headers.js';
import { publicLocation, upstreamUrl } from './proxy-paths.js';
import type { ProxyRule } from './settings.js';

interface Parts extends GuardParts {
  sessionOf(cookieHeader: string | null | undefined): Promise<Session | undefined>;
}

const brokenOff = () => json(400, { error: 'invalid_request', message: 'The request broke off.' });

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
  if (!sent) return brokenOff();
  const length = request.headers.get('content-length');
  if (sent.duplex && length) headers.set('content-length', length);
  const answer = await session
    .fetch(url, { method, headers, signal, redirect: 'manual', ...sent })
    .catch((error: unknown) => Promise.reject(sent.duplex ? streamingFailure(error) : error));
  if (answer.body && !isUnpacked(answer.headers)) {
    discard(answer);
    throw new LanyardError(
      'invalid_response',
      `The answer from ${describeUrl(url)} has a Content-Encoding that was not asked for and cannot be unpacked.`,
    );
  }

  const passed = headersFromApi(answer.headers);
  if (!request.headers.has('x-csrf')) downloadUnlessSafe(passed);
  const location = answer.headers.has('location')
    ? parseUrl(answer.headers.get('location') ?? '', url)
    : undefined;
  if (location) passed.set('location', publicLocation(site, rule, location));
  const body = answer.body && isEventStream(passed) ? untilEnded(session, answer.body) : answer.body;
  return new Response(body, { status: answer.status > 599 ? 502 : answer.status, headers: passed });
}

/** `spa.proxy`: the backend for a frontend, of "OAuth 2.0 for Browser-Based Applications". */
export async function proxy(parts: Parts, rule: ProxyRule, request: Request): Promise<Response> {
  const { site } = parts;
  // A sign-in leads back to the page. Coming from the provider, a link to the API would be refused as cross-site.
  const visit = { ...visitOf(request), target: request.headers.get('referer') ?? site.home };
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
    return request.signal.aborted ? brokenOff() : handlerError(parts, visit, session, error);
  }
}
