/**
 * Calls to APIs with an access token, for sessions and services alike. This file is the `fetch` and `json` that the app
 * gets. `api-table.ts` says which token may go to which address, `token-source.ts` decides when a token is renewed, and
 * `retrying-fetch.ts` sends the call and replays it after a 401. A service's token comes from `granted-token.ts`, and a
 * session's from `session/refresh/`.
 */

import { isUint8Array } from 'node:util/types';
import { LanyardError } from '../errors.js';
import type { Provider } from '../provider/provider.js';
import { isSchema, type Schema, validate } from '../support/schema.js';
import { NO_DEADLINE_MS } from '../support/waiting.js';
import type { AccessToken } from '../tokens/tokens.js';
import { discard } from '../transport/body.js';
import { API, isOutageStatus, retryAfter } from '../transport/http.js';
import type { RelayAnswer, RelayRequest } from '../transport/relay/relay.js';
import { describeUrl, isSecure, parseUrl, requireSecure } from '../transport/urls.js';
import { type ApiEntry, type ApiGrant, ApiTable, wholeOrigin } from './api-table.js';
import { type Call, type FetchInput, toCall } from './call.js';
import { retryingFetch, type Send } from './retrying-fetch.js';
import type { TokenSource } from './token-source.js';

/** Calls APIs with an access token that is renewed as needed. */
export interface ApiClient {
  /** Like the global `fetch`, for the origins in `apis` and the provider's. On a 401 it renews and replays once. */
  fetch(input: string | URL | Request, init?: RequestInit): Promise<Response>;
  /** `fetch`, then checks the status and the JSON body. It is bound by `timeout` unless you pass a `signal`. */
  json<Output>(input: string | URL | Request, schema: Schema<Output>, init?: RequestInit): Promise<Output>;
  /** A token that is good now, for an SDK that makes its own requests. Ask again for each use. */
  accessToken(): Promise<AccessToken>;
}

/**
 * Gives the token source for an API that has a token of its own. With `undefined`, it gives that of the sign-in's
 * token.
 */
export type Sources = (grant: ApiGrant | undefined) => TokenSource;

function statusError(url: URL, { status, headers }: Response): LanyardError {
  const lacksScope = status === 403 && headers.get('www-authenticate')?.includes('insufficient_scope');
  const fix = lacksScope ? ' The token lacks a scope: check "scopes".' : '';
  return new LanyardError(
    lacksScope ? 'insufficient_scope' : 'api_error',
    `The API answered HTTP ${status} at ${describeUrl(url)}.${fix}`,
    { upstreamStatus: status, retryable: isOutageStatus(status), retryAfter: retryAfter(headers) },
  );
}

/** The APIs that may receive a token, and the calls to them. */
export class Apis {
  readonly #provider: Provider;
  readonly #table: ApiTable;

  constructor(provider: Provider, apis: ApiEntry[]) {
    const { issuer, allowInsecureHttp } = provider.settings;
    for (const { url } of apis) requireSecure('apis', url, allowInsecureHttp);
    this.#provider = provider;
    this.#table = new ApiTable([...apis, wholeOrigin(new URL(new URL(issuer).origin))]);
  }

  clientFor(sources: Sources): ApiClient {
    return {
      fetch: (input, init) => this.fetch(sources, input, init),
      json: (input, schema, init) => this.json(sources, input, schema, init),
      accessToken: () => this.accessToken(sources, undefined),
    };
  }

  async accessToken(sources: Sources, address: string | URL | undefined): Promise<AccessToken> {
    // An SDK that is handed this function may call it with arguments of its own.
    const isAddress = address instanceof URL || (typeof address === 'string' && URL.canParse(address));
    const grant = !isAddress ? undefined : (await this.#entryFor((await toCall(address)).url)).grant;
    return (await sources(grant).current()).access.token;
  }

  async fetch(sources: Sources, input: FetchInput, init?: RequestInit): Promise<Response> {
    return await this.#send(sources, await toCall(input, init));
  }

  async json<Output>(sources: Sources, input: FetchInput, schema: Schema<Output>, init?: RequestInit) {
    if (!isSchema(schema)) {
      throw new LanyardError(
        'invalid_config',
        'json(input, schema, init) needs a schema, such as z.unknown().',
      );
    }
    const { http } = this.#provider;
    const call = await toCall(input, init);
    const ms = init?.signal ? NO_DEADLINE_MS : http.timeoutMs;
    const response = await this.#send(sources, call, ms);
    if (!response.ok) {
      discard(response);
      throw statusError(call.url, response);
    }
    const { text, json } = await http.read(API, call.url, response, ms, call.init);
    const refuse = (problem: string) =>
      new LanyardError('invalid_response', `The answer from ${describeUrl(call.url)} ${problem}.`);
    if (json === undefined && text !== '') throw refuse('is not JSON, or is nested too deeply');
    return validate(schema, json, (problems) => refuse(`does not fit the schema: ${problems}`));
  }

  /** For the proxy: the same token and the same replay as `fetch`, but no redirect is followed. */
  async relay(sources: Sources, url: URL, request: RelayRequest): Promise<RelayAnswer> {
    const { grant } = this.#table.find(url) ?? (await this.#entryFor(url));
    const { method, headers, body } = request;
    const replayable = body === undefined || isUint8Array(body);
    const send: Send<RelayAnswer> = (_url, init) =>
      this.#provider.http.relay(url, { ...request, headers: init.headers });
    return await retryingFetch(
      send,
      sources(grant),
      { url, method, headers, redirect: 'manual', init: {}, replayable },
      {},
    );
  }

  async #send(sources: Sources, call: Call, ms?: number): Promise<Response> {
    const { grant } = this.#table.find(call.url) ?? (await this.#entryFor(call.url));
    const send: Send = (url, init) => this.#provider.http.send(API, url, init, ms);
    const mayFollow = (url: URL) => {
      const entry = this.#table.find(url);
      return entry ? entry.grant?.key === grant?.key : !this.#table.find(call.url);
    };
    return await retryingFetch(send, sources(grant), call, { mayFollow });
  }

  async #entryFor(url: URL): Promise<ApiEntry> {
    const { discovery, settings } = this.#provider;
    const entry = this.#table.find(url);
    if (entry) return entry;
    const { userinfo_endpoint = '' } = await discovery.metadata();
    if (parseUrl(userinfo_endpoint)?.origin === url.origin && isSecure(url, settings.allowInsecureHttp))
      return wholeOrigin(url);
    throw new LanyardError(
      'untrusted_origin',
      `The access token may not be sent to this address on ${url.origin}. If that is your API, add it to "apis".`,
    );
  }
}
