import { setTimeout as sleep } from 'node:timers/promises';
import type { MockEndpoint } from './state.js';

/** Stands in front of an endpoint. `next` has the mock act on the request, and gives its answer. */
export type Interceptor = (request: Request, next: () => Promise<Response>) => Response | Promise<Response>;

export interface Failure {
  /** Default 503. */
  status?: number;
  /** An object is sent as JSON. Default: a proxy's HTML page. */
  body?: string | object;
  headers?: Record<string, string>;
  /** How many requests fail. Default: all, until it is undone. */
  times?: number;
}

export class Faults {
  readonly #active = new Set<{ endpoint: MockEndpoint; interceptor: Interceptor }>();

  add(endpoint: MockEndpoint, interceptor: Interceptor): () => void {
    const entry = { endpoint, interceptor };
    this.#active.add(entry);
    return () => void this.#active.delete(entry);
  }

  clear(): void {
    this.#active.clear();
  }

  /** The interceptor that was added last sees the request first. */
  run(endpoint: MockEndpoint, request: Request, serve: () => Promise<Response>): Promise<Response> {
    let next = serve;
    for (const entry of this.#active) {
      const inner = next;
      if (entry.endpoint === endpoint) next = async () => entry.interceptor(request.clone(), inner);
    }
    return next();
  }
}

export function failing({
  status = 503,
  body,
  headers,
  times = Number.POSITIVE_INFINITY,
}: Failure): Interceptor {
  let left = times;
  return (_request, next) => {
    if (left-- <= 0) return next();
    if (typeof body === 'object') return Response.json(body, { status, headers });
    const html = body ?? `<html><body><h1>${status}</h1></body></html>`;
    return new Response(html || null, { status, headers: { 'content-type': 'text/html', ...headers } });
  };
}

export function delaying(seconds: number): Interceptor {
  return async (_request, next) => {
    const response = await next();
    await sleep(seconds * 1000, undefined, { ref: false });
    return response;
  };
}
