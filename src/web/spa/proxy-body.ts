import { MIB } from '../../transport/body.js';

const MAX_REPLAYABLE_BYTES = MIB;

/**
 * Unless it is told that there is no window and no redirect, `fetch` keeps a copy of all that it streams, in case it
 * must send it again.
 */
const STREAMING = { duplex: 'half', window: null } as const;

/** A small body is read whole, so that it can be sent again after a refresh. A large one streams. */
export async function bodyToSend({
  body,
}: Request): Promise<Pick<RequestInit, 'body' | 'duplex' | 'window'>> {
  if (!body) return {};
  const reader = body.getReader();
  const chunks: Uint8Array[] = [];
  for (let size = 0; size <= MAX_REPLAYABLE_BYTES; ) {
    const { done, value } = await reader.read();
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
