/**
 * A relay sends a request on behalf of a browser, and gives the answer as bytes that are to be passed on. There are
 * two: `by-dispatcher.ts` changes nothing and is fast, and `by-fetch.ts` is for an app that has a `fetch` of its own,
 * as an option or in place of the global one (`global-fetch.ts`). Both deliver the body through `incoming-body.ts`.
 */

import type { IncomingBody } from './incoming-body.js';

/** Whether the browser still waits. An `AbortSignal` would say the same, but is slow to make for every request. */
export interface Caller {
  hasLeft(): boolean;
  onLeave(listener: () => void): void;
}

export interface RelayRequest {
  method: string;
  /** With names in lower case. */
  headers: Record<string, string>;
  body: Uint8Array | AsyncIterable<Uint8Array> | undefined;
  caller: Caller;
}

export interface RelayAnswer {
  status: number;
  /** With names in lower case. They describe the bytes of `body`. */
  headers: Map<string, string>;
  body: IncomingBody;
}
