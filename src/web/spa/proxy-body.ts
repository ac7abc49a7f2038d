import { forOperator, LanyardError } from '../../errors.js';
import { MIB } from '../../transport/body.js';
import type { RequestInfo } from '../http/request-info.js';
import type { ProxyRequest } from './exchange.js';

type Head = Pick<RequestInfo, 'method' | 'header'>;

const MAX_REPLAYABLE_BYTES = MIB;

/** The end of a stream is no proof of a whole body: a framework may have cut it, or read some of it already. */
function checkLength({ method, header }: Head, size: number): void {
  if (method === 'GET' || method === 'HEAD') return;
  const stated = Number(header('content-length'));
  if (!(size < stated)) return;
  const message = `The request's body ended after ${size} of the ${stated} bytes in its Content-Length.`;
  const advice =
    'Something before Lanyard has cut or read it: raise its size limit, or mount Lanyard before it.';
  throw forOperator(new LanyardError('invalid_data', message), 'short body', `${message} ${advice}`);
}

/** A body that is sent as it arrives. If it is not whole, it throws, so that the API never sees it end. */
class StreamedBody implements AsyncIterable<Uint8Array> {
  /** Why it was refused. The relay would report that as a fault of the API. */
  refusal: LanyardError | undefined;
  readonly #held: Uint8Array[];
  readonly #rest: AsyncIterator<Uint8Array>;
  readonly #head: Head;

  constructor(held: Uint8Array[], rest: AsyncIterator<Uint8Array>, head: Head) {
    this.#held = held;
    this.#rest = rest;
    this.#head = head;
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Uint8Array> {
    let size = this.#held.reduce((sum, chunk) => sum + chunk.byteLength, 0);
    yield* this.#held.splice(0);
    try {
      for await (const chunk of { [Symbol.asyncIterator]: () => this.#rest }) {
        size += chunk.byteLength;
        yield chunk;
      }
      checkLength(this.#head, size);
    } catch (error) {
      if (error instanceof LanyardError) this.refusal = error;
      throw error;
    }
  }
}

type BodyToSend = Uint8Array | StreamedBody | undefined;

/** A small body is read whole, so that it can be sent again after a refresh. A large one streams. */
export async function bodyToSend(body: ProxyRequest['body'], head: Head): Promise<BodyToSend | 'broken off'> {
  if (!body) return void checkLength(head, 0);
  const chunks = body[Symbol.asyncIterator]();
  const held: Uint8Array[] = [];
  try {
    for (let size = 0; size <= MAX_REPLAYABLE_BYTES; ) {
      const { done, value } = await chunks.next();
      if (done) {
        checkLength(head, size);
        return size === 0 ? undefined : Buffer.concat(held);
      }
      held.push(value);
      size += value.byteLength;
    }
  } catch (error) {
    if (error instanceof LanyardError) throw error;
    return 'broken off';
  }
  return new StreamedBody(held, chunks, head);
}

/** For a relay that has failed: throws the body's own error, if that was the cause. */
export function throwCause(body: BodyToSend, error: unknown): never {
  throw (body instanceof StreamedBody && body.refusal) || error;
}
