import type { Session } from '../../session/session.js';

export const isEventStream = (headers: Headers) =>
  /^text\/event-stream/i.test(headers.get('content-type') ?? '');

/** An event stream may stay open for days, and must not outlive its session. */
export function untilEnded(session: Session, body: ReadableStream<Uint8Array>): ReadableStream<Uint8Array> {
  const { readable, writable } = new TransformStream<Uint8Array, Uint8Array>({
    // Some frameworks hold the headers back until a first chunk, and the first event may be far off.
    start: (controller) => controller.enqueue(new Uint8Array()),
  });
  const stop = new AbortController();
  const finish = () => stop.abort();
  session.ended({ signal: stop.signal }).then(finish, finish);
  body
    .pipeTo(writable, { signal: stop.signal, preventAbort: true })
    .catch((error: unknown) => (stop.signal.aborted ? writable.close() : writable.abort(error)))
    .then(finish, finish);
  return readable;
}
