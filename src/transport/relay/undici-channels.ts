/**
 * What the relay learns from undici's diagnostics channels, which are public and the same under any dispatcher.
 * Node's `fetch` is undici too.
 */

import { channel } from 'node:diagnostics_channel';
import type { Socket } from 'node:net';

const sendingHeaders = channel('undici:client:sendHeaders');
const creatingRequest = channel('undici:request:create');

interface Sending {
  request: { path: string };
  socket: Socket;
}

let onSending: ((message: Sending) => void) | undefined;
let isListening = false;

/**
 * Gives `found` the connection of the request to `path`. Call it from the handler's `onConnect`: over HTTP/1, undici
 * sends that request's headers next.
 */
export function findSocket(path: string, found: (socket: Socket) => void): void {
  if (!isListening) sendingHeaders.subscribe((message) => onSending?.(message as Sending));
  isListening = true;
  onSending = ({ request, socket }) => {
    onSending = undefined;
    if (request.path === path) found(socket);
  };
}

/** The `traceparent` of each call that is under way, with the number of such calls. */
const callersTraces = new Map<string, number>();

/** `headers` has names and values in turn. Ours come first, and a tracer adds its own at the end. */
function preferTracer(message: unknown): void {
  const { headers } = (message as { request: { headers: unknown } }).request;
  if (!Array.isArray(headers)) return;
  const placesOf = (name: string) => headers.flatMap((item, at) => (at % 2 === 0 && item === name ? at : []));
  const [callers = -1, tracers] = placesOf('traceparent');
  if (tracers === undefined || !callersTraces.has(headers[callers + 1])) return;
  // The caller's `tracestate` belongs to the caller's `traceparent`.
  const ours = [callers, ...placesOf('tracestate').filter((at) => at < tracers)];
  for (const at of ours.sort((a, b) => b - a)) headers.splice(at, 2);
}

/**
 * Sends a request that may carry the caller's `traceparent`. If a tracer such as OpenTelemetry's adds one, that takes
 * its place, since an API ignores a request's trace when it has two.
 */
export function withOneTrace<T>(traceparent: string | undefined, send: () => Promise<T>): Promise<T> {
  if (traceparent === undefined || !creatingRequest.hasSubscribers) return send();
  const count = (change: number) => {
    const calls = (callersTraces.get(traceparent) ?? 0) + change;
    if (calls > 0) callersTraces.set(traceparent, calls);
    else callersTraces.delete(traceparent);
    // Subscribers are called in order, and this one must come after the tracer's.
    creatingRequest.unsubscribe(preferTracer);
    if (callersTraces.size > 0) creatingRequest.subscribe(preferTracer);
  };
  count(1);
  return send().finally(() => count(-1));
}
