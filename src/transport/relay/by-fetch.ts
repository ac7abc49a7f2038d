import { isUint8Array } from 'node:util/types';
import { hasCode, LanyardError } from '../../errors.js';
import { discard } from '../body.js';
import { describeUrl } from '../urls.js';
import { IncomingBody } from './incoming-body.js';
import type { RelayAnswer, RelayRequest } from './relay.js';

/** Unless it is told that there is no window and no redirect, `fetch` keeps a copy of all that it streams. */
const STREAMING = { duplex: 'half', window: null } as const;

/** The codings that `fetch` unpacks on every version of Node. */
const UNPACKED = /^((x-)?gzip|deflate|br)$/i;

/** Deno's `fetch` unpacks nothing once it is told to ask for `identity`. Nothing in its answer shows that. */
const KEEPS_PACKED = 'Deno' in globalThis;

/** While it streams so, `fetch` fails on a redirect just as it does on a broken connection. */
function streamingFailure(error: unknown): unknown {
  if (!hasCode(error, 'api_error')) return error;
  const message = `${error.message} Or it answered with a redirect, which the option "fetch" cannot pass on after a body over 1 MiB.`;
  return new LanyardError('api_error', message, { retryable: false });
}

/** The headers of what `fetch` has made of the answer. An API may compress unasked. */
function headersOf(response: Response, url: URL): Map<string, string> {
  const headers = new Map(response.headers);
  const coding = headers.get('content-encoding') || 'identity';
  if (KEEPS_PACKED || !response.body || /^identity$/i.test(coding)) return headers;
  if (!UNPACKED.test(coding) || response.status === 206) {
    discard(response);
    throw new LanyardError(
      'invalid_response',
      `The answer from ${describeUrl(url)} has a Content-Encoding that cannot pass through the option "fetch".`,
    );
  }
  for (const name of ['content-encoding', 'content-length']) headers.delete(name);
  return headers;
}

function bodyOf(response: Response): IncomingBody {
  const reader = response.body?.getReader();
  let resume = () => {};
  const body = new IncomingBody({
    resume: () => resume(),
    abort: () => void reader?.cancel().catch(() => {}),
  });
  async function pump(): Promise<void> {
    for (let read = await reader?.read(); read && !read.done; read = await reader?.read()) {
      const resumed = new Promise<void>((resolve) => {
        resume = resolve;
      });
      if (!body.receive(read.value)) await resumed;
    }
    body.finish();
  }
  pump().catch((error: Error) => body.fail(error));
  return body;
}

export async function relayByFetch(
  send: (init: RequestInit) => Promise<Response>,
  url: URL,
  { method, headers, body, caller }: RelayRequest,
): Promise<RelayAnswer> {
  const left = new AbortController();
  caller.onLeave(() => left.abort());
  const isStream = body !== undefined && !isUint8Array(body);
  const response = await send({
    method,
    // `fetch` would unpack the answer, whose length and ranges would then be wrong.
    headers: { ...headers, 'accept-encoding': 'identity' },
    signal: left.signal,
    credentials: 'omit',
    ...(isStream ? { body: ReadableStream.from(body), ...STREAMING } : { body }),
  }).catch((error: unknown) => Promise.reject(isStream ? streamingFailure(error) : error));
  return { status: response.status, headers: headersOf(response, url), body: bodyOf(response) };
}
