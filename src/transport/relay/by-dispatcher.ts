import type { Socket } from 'node:net';
import { IncomingBody } from './incoming-body.js';
import type { RelayAnswer, RelayRequest } from './relay.js';
import { findSocket } from './undici-channels.js';

type RawField = Buffer | string;

/** The part of undici's `Dispatcher` that is used here. */
interface Dispatcher {
  dispatch(
    request: object,
    handler: {
      onConnect(abort: () => void): void;
      onHeaders(status: number, fields: (RawField | RawField[])[], resume: () => void): boolean;
      onData(chunk: Buffer): boolean;
      onComplete(): void;
      onError(error: Error): void;
    },
  ): unknown;
}

/** Where `fetch` and every version of undici keep the global dispatcher, in the form of version 1 of its interface. */
const GLOBAL_DISPATCHER = Symbol.for('undici.globalDispatcher.1');

/** What Node's `fetch` sends its requests through. Other runtimes have none. */
export function globalDispatcher(): Dispatcher | undefined {
  const find = () => (globalThis as { [GLOBAL_DISPATCHER]?: Dispatcher })[GLOBAL_DISPATCHER];
  // Node makes it when a class of `fetch` is first used.
  if (!find()) new Headers();
  return find();
}

const asText = (field: RawField | RawField[] = ''): string =>
  Array.isArray(field) ? field.map(asText).join(', ') : field.toString('latin1');

function toHeaders(fields: (RawField | RawField[])[]): Map<string, string> {
  const headers = new Map<string, string>();
  for (let at = 0; at < fields.length; at += 2) {
    const [name, value] = [asText(fields[at]).toLowerCase(), asText(fields[at + 1])];
    headers.set(name, headers.has(name) ? `${headers.get(name)}, ${value}` : value);
  }
  return headers;
}

/**
 * Older versions of undici call a chunked answer complete when its connection closes, if it has `Connection: close`.
 * A true end is read before the end of the connection is.
 */
function isCutShort({ headers }: RelayAnswer, socket: Socket | undefined): boolean {
  const isChunked = /\bchunked$/i.test(headers.get('transfer-encoding') ?? '');
  return isChunked && socket !== undefined && (socket.readableEnded || socket.destroyed);
}

export function relayByDispatcher(
  dispatcher: Dispatcher,
  { origin, pathname, search }: URL,
  { method, headers, body, caller }: RelayRequest,
): Promise<RelayAnswer> {
  return new Promise((resolve, reject) => {
    const path = pathname + search;
    let abort = () => {};
    let socket: Socket | undefined;
    let answer: RelayAnswer | undefined;
    const fail = (error: Error) => (answer ? answer.body.fail(error) : reject(error));
    caller.onLeave(() => abort());
    dispatcher.dispatch(
      {
        origin,
        path,
        method,
        headers,
        body,
        // Whatever the dispatcher is set to, no call is cut off, and the token follows no redirect.
        headersTimeout: 0,
        bodyTimeout: 0,
        maxRedirections: 0,
      },
      {
        onConnect(abortRequest) {
          abort = abortRequest;
          if (caller.hasLeft()) return abort();
          findSocket(path, (found) => {
            socket = found;
          });
        },
        onHeaders(status, fields, resume) {
          if (status < 200) return true;
          answer = { status, headers: toHeaders(fields), body: new IncomingBody({ resume, abort }) };
          resolve(answer);
          return true;
        },
        onData: (chunk) => answer?.body.receive(chunk) ?? true,
        onComplete() {
          if (answer && isCutShort(answer, socket)) fail(new Error('The answer was cut short.'));
          else answer?.body.finish();
        },
        onError: fail,
      },
    );
  });
}
