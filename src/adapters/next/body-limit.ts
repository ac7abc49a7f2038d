/**
 * Next.js keeps a copy of the body of each request that passes `proxy.ts`. At a limit it ends that copy, with no error,
 * and hands it to the route as the body, with a Content-Length to match. So only `proxy.ts` can tell that it was cut.
 */

import { forOperator, LanyardError } from '../../errors.js';
import { MIB } from '../../transport/body.js';

const DEFAULT_LIMIT = 10 * MIB;

/** Next.js drops the whole chunk that crosses the limit, and Node reads at most this much at once. */
const MAX_CHUNK_BYTES = 64 * 1024;

/** Where a running Next.js keeps the configuration of each app. No public interface gives it. */
const SERVERS = Symbol.for('@next/router-server-methods');

interface Server {
  nextConfig?: { experimental?: { proxyClientMaxBodySize?: unknown; middlewareClientMaxBodySize?: unknown } };
}

function limits(): number[] {
  const servers = (globalThis as { [SERVERS]?: Record<string, Server | undefined> })[SERVERS] ?? {};
  const found = Object.values(servers)
    .map((server) => server?.nextConfig?.experimental)
    .map((options) => options?.proxyClientMaxBodySize ?? options?.middlewareClientMaxBodySize)
    .filter((limit) => typeof limit === 'number');
  return found.length > 0 ? found : [DEFAULT_LIMIT];
}

/** With no Content-Length to go by, a body that ends just below the limit is taken to have been cut there. */
function isCutAt(limit: number, size: number, length: string | null): boolean {
  if (length !== null) return size < Number(length) && limit < Number(length);
  return size <= limit && size > limit - MAX_CHUNK_BYTES;
}

function tooLarge(limit: number): LanyardError {
  return forOperator(
    new LanyardError('invalid_data', `The request's body is too large. The limit is ${limit} bytes.`),
    'body limit',
    `A request was refused, as Next.js keeps only ${limit} bytes of a body that passes proxy.ts or middleware.ts. ` +
      "Leave the path out of that file's matcher, or raise experimental.proxyClientMaxBodySize in next.config " +
      '(middlewareClientMaxBodySize on Next.js 15).',
  );
}

/**
 * Waits for the end of the body, and throws if Next.js has cut it. Next.js 15 does not wait by itself, and would give
 * the route only what is still to arrive.
 */
export async function awaitWholeBody(request: Request): Promise<void> {
  if (!request.body || request.bodyUsed || request.body.locked) return;
  let size = 0;
  // A clone, so that the app's own code in `proxy.ts` can still read the body.
  for await (const chunk of request.clone().body ?? []) size += chunk.byteLength;
  const limit = limits().find((each) => isCutAt(each, size, request.headers.get('content-length')));
  if (limit !== undefined) throw tooLarge(limit);
}
