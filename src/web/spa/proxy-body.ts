import { hasCode, LanyardError } from '../../errors.js';
import { MIB } from '../../transport/body.js';

const MAX_REPLAYABLE_BYTES = MIB;

/**
 * Unless it is told that there is no window and no redirect, `fetch` keeps a copy of all that it streams, in case it
 * must send it again.
 */
const STREAMING = { duplex: 'half', window: null } as const;

/**
 * A small body is read whole, so that it can be sent again after a refresh. A large one streams.
 * `undefined` if it broke off.
 */
export async function bodyToSend({
  body,
}: Request): Promise<Pick<RequestInit, 'body' | 'duplex' | 'window'> | undefined> {
  if (!body) return {};
  const reader = body.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; size <= MAX_REPLAYABLE_BYTES; ) {
    const read = await reader.read().catch((error: unknown) => {
      if (error instanceof LanyardError) throw error;
    });
    if (!read) return undefined;
    const { done, value } = read;
    if (done) return size === 0 ? {} : { body: Buffer.concat(chunks) };
    chunks.push(value);
    size += value.byteLength;
  }
  const rest = new ReadableStream<Uint8Array>({
    async pull(controller) {
      const chunk = chunks.shift() ?? (await reader.read()).value;
      if (chunk) controller.enqueue(chunk);
      else controller.close();
    },
    cancel: (reason) => reader.cancel(reason),
  });
  return { body: rest, ...STREAMING };
}

/** While it streams so, `fetch` fails on a redirect just as it does on a broken connection. */
export function streamingFailure(error: unknown): unknown {
  if (!hasCode(error, 'api_error')) return error;
  const message = `${error.message} Or it answered with a redirect, which cannot be passed on after a body over 1 MiB.`;
  return new LanyardError('api_error', message, { retryable: false });
}
