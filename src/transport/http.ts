/**
 * All outgoing HTTP. This file sends requests with a deadline, and turns failures into errors that hold no secret.
 * `body.ts` reads answers within size limits, `spelling.ts` reads values that providers spell in odd ways, and
 * `explanation.ts` makes a provider's error text safe to log. `relay/` streams the answers of `spa.proxy`.
 */

import { debug } from '../debug.js';
import { LanyardError, systemCode } from '../errors.js';
import { GRACE_MS, within } from '../support/waiting.js';
import { MIB, parseJson, readText } from './body.js';
import { type ClientIdentity, descriptionIn, safeToLog } from './explanation.js';
import { globalDispatcher, relayByDispatcher } from './relay/by-dispatcher.js';
import { relayByFetch } from './relay/by-fetch.js';
import { isFetchReplaced } from './relay/global-fetch.js';
import type { RelayAnswer, RelayRequest } from './relay/relay.js';
import { withOneTrace } from './relay/undici-channels.js';
import { describeUrl } from './urls.js';

export type Fetch = (url: string, init: RequestInit) => Promise<Response>;

/** Who is being called: this decides the size limit, and the code of a failure. */
export interface Peer {
  name: string;
  unreachable: 'provider_unavailable' | 'api_error';
  maxBytes: number;
}

export const PROVIDER: Peer = { name: 'provider', unreachable: 'provider_unavailable', maxBytes: MIB };
export const API: Peer = { name: 'API', unreachable: 'api_error', maxBytes: 16 * MIB };

/**
 * Laid over every request. Next.js replaces the global `fetch` with one that caches, to disk, and under some settings
 * in spite of `no-store`. It leaves alone only what is marked as internal.
 */
const ALWAYS = { cache: 'no-store', next: { internal: true } } as const;

/** In a render, Next.js answers a repeated GET from memory unless it has a signal. Elsewhere one only costs time. */
const signalForNext = () => (isOnNext() ? new AbortController().signal : undefined);
const isOnNext = () => Symbol.for('next-patch') in globalThis;

/** A response that has been read whole. It may hold tokens: never put one in an error. */
export interface Answer {
  url: URL;
  ok: boolean;
  status: number;
  headers: Headers;
  text: string;
  /** `undefined` unless the text is JSON, whatever the content type says. */
  json: unknown;
  /** Its `error_description`, made safe for a log. */
  providerMessage: string | undefined;
}

/** The other side closed the connection, as it may close a kept-alive one just when it is used again. */
class ConnectionReset extends LanyardError {}

/** One more try after a reset. Only for a request that changes nothing: a grant may have been spent. */
export function retryIfReset<T>(request: () => Promise<T>): Promise<T> {
  return request().catch((error: unknown) =>
    error instanceof ConnectionReset ? request() : Promise.reject(error),
  );
}

function proxyHint({ protocol, hostname }: URL): string {
  const names = ['HTTPS_PROXY', 'https_proxy', ...(protocol === 'http:' ? ['HTTP_PROXY', 'http_proxy'] : [])];
  const name = names.find((each) => process.env[each]);
  const direct = (process.env.NO_PROXY ?? process.env.no_proxy ?? '').split(/[\s,]+/);
  if (!name || direct.includes(hostname)) return '';
  return (
    ` ${name} is set, which Node's fetch ignores unless it is told: set NODE_USE_ENV_PROXY=1 (from Node 22.21 and 24), ` +
    'or call setGlobalDispatcher(new EnvHttpProxyAgent()) of undici 7.'
  );
}

function unreachable(peer: Peer, url: URL, reason: string, Kind = LanyardError): LanyardError {
  const message = `The ${peer.name} at ${describeUrl(url)} ${reason}. Check the address, or try again later.${proxyHint(url)}`;
  debug?.(message);
  return new Kind(peer.unreachable, message, { retryable: true });
}

const RESET = /^(ECONNRESET|EPIPE|UND_ERR_SOCKET)$/;
const UNKNOWN_AUTHORITY = /SELF_SIGNED_CERT|UNABLE_TO_(VERIFY_LEAF_SIGNATURE|GET_ISSUER_CERT)|CERT_UNTRUSTED/;

function networkFailure(peer: Peer, url: URL, error: unknown, signal?: AbortSignal | null): unknown {
  if (signal?.aborted) return signal.reason;
  const code = systemCode(error) ?? 'the request failed';
  const Kind = RESET.test(code) ? ConnectionReset : LanyardError;
  if (!UNKNOWN_AUTHORITY.test(code)) return unreachable(peer, url, `could not be reached (${code})`, Kind);
  return new LanyardError(
    peer.unreachable,
    `The certificate of the ${peer.name} at ${describeUrl(url)} is not from a trusted authority (${code}). ` +
      "If you have a private one, start Node with NODE_EXTRA_CA_CERTS set to that authority's PEM file.",
    { retryable: false },
  );
}

/** All outgoing HTTP. Redirects are left to the caller, and failures become errors that hold no secret. */
export class Http {
  readonly #fetch: Fetch | undefined;
  readonly #client: ClientIdentity;
  readonly timeoutMs: number;

  constructor(fetch: Fetch | undefined, timeoutMs: number, client: ClientIdentity) {
    this.#client = client;
    this.#fetch = fetch;
    this.timeoutMs = timeoutMs;
  }

  /** Sends a request. With `ms`, waits that long for the response's headers. */
  async send(peer: Peer, url: URL, init: RequestInit, ms?: number): Promise<Response> {
    if (ms === undefined) {
      try {
        // Neither mode follows a redirect. A streamed upload uses 'error', in which `fetch` keeps no copy of the body.
        const redirect = init.window === null ? 'error' : 'manual';
        const signal = init.signal ?? signalForNext();
        const response = await (this.#fetch ?? fetch)(url.href, { ...init, signal, ...ALWAYS, redirect });
        debug?.(`${peer.name}: ${init.method ?? 'GET'} ${describeUrl(url)} gave ${response.status}`);
        return response;
      } catch (error) {
        throw networkFailure(peer, url, error, init.signal);
      }
    }
    const deadline = new AbortController();
    const signal = init.signal ? AbortSignal.any([init.signal, deadline.signal]) : deadline.signal;
    return within(this.send(peer, url, { ...init, signal }), ms, () => {
      const error = unreachable(peer, url, `did not answer within ${ms / 1000} s`);
      deadline.abort(error);
      throw error;
    });
  }

  /** Sends a browser's request to an API, with no time limit. The answer is to be passed on. */
  relay(url: URL, request: RelayRequest): Promise<RelayAnswer> {
    return withOneTrace(request.headers.traceparent, () => this.#relay(url, request));
  }

  async #relay(url: URL, request: RelayRequest): Promise<RelayAnswer> {
    if (request.caller.hasLeft()) throw new LanyardError('api_error', 'The browser has left.');
    // The `fetch` that Next.js puts in place of Node's is no mock.
    const needsFetch = this.#fetch || (isFetchReplaced() && !isOnNext());
    const dispatcher = needsFetch ? undefined : globalDispatcher();
    if (!dispatcher) return relayByFetch((init) => this.send(API, url, init), url, request);
    try {
      const answer = await relayByDispatcher(dispatcher, url, request);
      debug?.(`${API.name}: ${request.method} ${describeUrl(url)} gave ${answer.status}`);
      return answer;
    } catch (error) {
      throw networkFailure(API, url, error);
    }
  }

  /** `sent` is the request, whose secrets the answer may quote. */
  async read(peer: Peer, url: URL, response: Response, ms: number, sent: RequestInit): Promise<Answer> {
    const body = await readText(response, peer.maxBytes, ms).catch((error: unknown) => {
      throw networkFailure(peer, url, error, sent.signal);
    });
    if ('text' in body) {
      const { ok, status, headers } = response;
      const json = parseJson(body.text);
      const providerMessage =
        peer === PROVIDER ? safeToLog(descriptionIn(json, headers), this.#client, sent) : undefined;
      return { url, ok, status, headers, text: body.text, json, providerMessage };
    }
    if (body.problem === 'too slow') throw unreachable(peer, url, 'did not finish its answer in time');
    throw new LanyardError(
      'invalid_response',
      `The answer from ${describeUrl(url)} is larger than the limit of ${peer.maxBytes / MIB} MiB.`,
    );
  }

  /** One whole exchange with the provider, within one deadline. */
  async askProvider(url: URL, init: RequestInit, ms = this.timeoutMs): Promise<Answer> {
    const started = performance.now();
    const response = await this.send(PROVIDER, url, init, ms);
    return this.read(
      PROVIDER,
      url,
      response,
      Math.max(Math.min(ms, GRACE_MS), ms - (performance.now() - started)),
      init,
    );
  }
}

const MAX_RETRY_AFTER = 300;

/** `Retry-After` in seconds (RFC 9110, 10.2.3), capped so that one odd answer cannot stall a session for good. */
export function retryAfter(headers: Headers): number | undefined {
  const value = headers.get('retry-after')?.trim();
  if (!value) return undefined;
  // A date is by the sender's clock.
  const now = Date.parse(headers.get('date') ?? '') || Date.now();
  const seconds = /^\d+$/.test(value) ? Number(value) : (Date.parse(value) - now) / 1000;
  return seconds > 0 ? Math.min(Math.ceil(seconds), MAX_RETRY_AFTER) : undefined;
}

export function isOutageStatus(status: number): boolean {
  return status >= 500 || status === 429 || status === 408;
}

export const isHtml = ({ text }: Answer) => text.trimStart().startsWith('<');

const BLOCKED =
  'That is an HTML page, so something in front of the provider has answered, such as a bot check or a firewall. ' +
  "Have it let this server's requests through.";

export function outage(answer: Answer, detail = '', providerError?: string): LanyardError {
  const { url, status, headers, providerMessage } = answer;
  const fix = (status === 401 || status === 403) && isHtml(answer) ? BLOCKED : 'Try again later.';
  return new LanyardError(
    'provider_unavailable',
    `The provider answered HTTP ${status}${detail} at ${describeUrl(url)}. ${fix}`,
    { upstreamStatus: status, retryAfter: retryAfter(headers), providerError, providerMessage },
  );
}
