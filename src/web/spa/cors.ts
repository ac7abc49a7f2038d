import { json } from '../http/responses.js';
import type { Site } from '../http/site.js';

const PREFLIGHT_SECONDS = 600;

/** Lets the pages of `spa.origins` call a route with their cookies. Any other origin gets no CORS header. */
export async function withCors(
  site: Site,
  request: Request,
  serve: () => Promise<Response>,
): Promise<Response> {
  const { headers } = request;
  const origin = headers.get('origin');
  const method = request.method === 'OPTIONS' && headers.get('access-control-request-method');
  if (!site.isSibling(origin))
    return method
      ? json(403, { error: 'forbidden', message: 'This origin is not among "spa.origins".' })
      : serve();

  const served = method ? new Response(null, { status: 204 }) : await serve();
  // That of `onError` may have headers that cannot be changed.
  const response = new Response(served.body, { status: served.status, headers: new Headers(served.headers) });
  const added = {
    'access-control-allow-origin': origin,
    'access-control-allow-credentials': 'true',
    ...(method
      ? {
          'access-control-allow-methods': method,
          'access-control-allow-headers': headers.get('access-control-request-headers') ?? 'x-csrf',
          'access-control-max-age': String(PREFLIGHT_SECONDS),
        }
      : {
          'access-control-expose-headers': [...response.headers.keys()]
            .filter((name) => name !== 'set-cookie')
            .join(', '),
        }),
  };
  for (const [name, value] of Object.entries(added)) response.headers.set(name, value);
  response.headers.append('vary', 'origin');
  return response;
}
