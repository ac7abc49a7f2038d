import type { Readable } from 'node:stream';
import { isUint8Array } from 'node:util/types';
import type { Caller } from '../../transport/relay/relay.js';
import { type RequestInfo, requestInfoOf } from '../http/request-info.js';

/**
 * The proxy's request and answer, in a form that is cheap to make both from Node's classes and from those of `fetch`.
 * This file translates the latter, and `adapters/node-bridge.ts` the former.
 */

export interface ProxyRequest {
  info: RequestInfo;
  body: AsyncIterable<Uint8Array> | null | undefined;
  caller: Caller;
}

/** The API's answer, as the browser is to get it. */
export interface ProxyAnswer {
  status: number;
  headers: Record<string, string>;
  /** All of it, if it came at once. */
  body: Uint8Array | Readable | undefined;
  /** Its headers must go out before its first byte, which may be far off. */
  isEventStream: boolean;
}

export const isProxyAnswer = (answer: Response | ProxyAnswer): answer is ProxyAnswer =>
  'isEventStream' in answer;

export function fromRequest(request: Request): ProxyRequest {
  const caller: Caller = {
    hasLeft: () => request.signal.aborted,
    onLeave: (listener) => request.signal.addEventListener('abort', listener),
  };
  return { info: requestInfoOf(request), body: request.body, caller };
}

/** Not `Readable.toWeb`, which on Node 20 reads thousands of chunks ahead. */
function toWebStream(body: Readable, opensAtOnce: boolean): ReadableStream<Uint8Array> {
  const chunks: AsyncIterator<Uint8Array> = body[Symbol.asyncIterator]();
  return new ReadableStream({
    start(controller) {
      // Some frameworks hold the headers back until a first chunk.
      if (opensAtOnce) controller.enqueue(new Uint8Array());
    },
    async pull(controller) {
      const { done, value } = await chunks.next();
      if (done) controller.close();
      else controller.enqueue(value);
    },
    cancel: () => void body.destroy(),
  });
}

export function toResponse(answer: Response | ProxyAnswer): Response {
  if (!isProxyAnswer(answer)) return answer;
  const { status, headers, body, isEventStream } = answer;
  return new Response(!body || isUint8Array(body) ? body : toWebStream(body, isEventStream), {
    status,
    headers,
  });
}
