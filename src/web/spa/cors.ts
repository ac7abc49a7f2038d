import type { Header, RequestInfo } from '../http/request-info.js';
import { json } from '../http/responses.js';
import type { Site } from '../http/site.js';
import { isProxyAnswer, type ProxyAnswer } from './exchange.js';

const PREFLIGHT_SECONDS = 600;

const allowing = (origin: string) => ({
  'access-control-allow-origin': origin,
  'access-control-allow-credentials': 'true',
});

const exposing = (origin: string, names: string[]) => ({
  ...allowing(origin),
  'access-control-expose-headers': names.filter((name) => name !== 'set-cookie').join(', '),
});

function readableBy<Answer extends Response | ProxyAnswer>(
  origin: string,
  answer: Answer,
): Answer | Response {
  if (isProxyAnswer(answer)) {
    const { headers } = answer;
    Object.assign(headers, exposing(origin, Object.keys(headers)), {
      vary: headers.vary ? `${headers.vary}, origin` : 'origin',
    });
    return answer;
  }
  // That of `onError` may have headers that cannot be changed.
  const headers = new Headers(answer.headers);
  for (const [name, value] of Object.entries(exposing(origin, [...headers.keys()]))) headers.set(name, value);
  headers.append('vary', 'origin');
  return new Response(answer.body, { status: answer.status, headers });
}

function preflight(site: Site, header: Header, method: string): Response {
  const origin = header('origin');
  if (!site.isSpaOrigin(origin))
    return json(403, { error: 'forbidden', message: 'This origin is not among "spa.origins".' });
  const headers = {
    ...allowing(origin),
    'access-control-allow-methods': method,
    'access-control-allow-headers': header('access-control-request-headers') ?? 'x-csrf',
    'access-control-max-age': String(PREFLIGHT_SECONDS),
    vary: 'origin',
  };
  return new Response(null, { status: 204, headers });
}

/** Lets the pages of `spa.origins` call a route with their cookies. Any other origin gets no CORS header. */
export function withCors<Answer extends Response | ProxyAnswer>(
  site: Site,
  { method, header }: RequestInfo,
  serve: () => Promise<Answer>,
): Promise<Answer | Response> {
  const askedMethod = method === 'OPTIONS' && header('access-control-request-method');
  if (askedMethod) return Promise.resolve(preflight(site, header, askedMethod));
  const origin = header('origin');
  return site.isSpaOrigin(origin) ? serve().then((answer) => readableBy(origin, answer)) : serve();
}
