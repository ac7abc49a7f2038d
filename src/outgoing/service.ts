import type { LanyardError } from '../errors.js';
import { createDpopKey } from '../provider/dpop.js';
import { backoffMs } from '../provider/failures.js';
import { requestGrant } from '../provider/grants.js';
import type { Provider } from '../provider/provider.js';
import { ExpiringMap } from '../support/expiring-map.js';
import * as option from '../support/options.js';
import { SharedWork } from '../support/waiting.js';
import { AccessToken } from '../tokens/tokens.js';
import { type ApiClient, Apis } from './api.js';
import { PAUSE_MS, type RenewableToken, TokenSource, type TokenState } from './token-source.js';

/** Calls that the app makes in its own name, with client credentials. */
export interface ServiceOptions {
  audience?: string | readonly string[];
  scopes?: string | readonly string[];
  /** Origins that may receive the token, besides the provider's own. */
  apis: string | readonly string[];
}

const shape = option.group({
  audience: option.list(option.text).default([]),
  scopes: option.scopeList.default([]),
  apis: option.list(option.url),
});

function serviceToken(provider: Provider, parameters: Record<string, string>): RenewableToken {
  const granting = new SharedWork<TokenState>();
  const paused = new ExpiringMap<{ expiresAt: number }>(100);
  let backoff: { until: number; failures: number; error: LanyardError } | undefined;
  let state: TokenState = {
    // Expired from the start, so that the first call obtains a token as any later one does.
    access: { token: new AccessToken(''), renewAt: 0, expiresAt: 0 },
    dpopKey: provider.settings.dpop ? createDpopKey() : undefined,
    generation: 0,
    renewable: true,
    renewing: false,
  };

  const grant = async (isWanted: () => boolean) => {
    if (backoff && Date.now() < backoff.until) throw backoff.error;
    const permit = await provider.throttles.token.acquire('normal', isWanted);
    const result = await requestGrant(provider, 'client_credentials', parameters, {
      permit,
      dpopKey: state.dpopKey,
    });
    if (result.outcome !== 'granted') {
      const failures = (backoff?.failures ?? 0) + 1;
      backoff = { until: Date.now() + backoffMs(failures, result.error), failures, error: result.error };
      throw result.error;
    }
    backoff = undefined;
    state = { ...state, access: result.access, generation: state.generation + 1 };
    return state;
  };

  return {
    read: async () => state,
    renew: async (stale, wait) =>
      stale.generation === state.generation ? granting.run('', grant, wait) : state,
    pause: async (origin) => paused.set(origin, paused.get(origin) ?? { expiresAt: Date.now() + PAUSE_MS }),
    isPaused: async (origin) => paused.get(origin) !== undefined,
  };
}

export function createService(provider: Provider, options: ServiceOptions): ApiClient {
  const { audience, scopes, apis: origins } = option.readOptions('service', shape, options);
  const apis = new Apis(provider, origins);
  const token = serviceToken(provider, {
    ...(audience.length > 0 && { audience: audience.join(' ') }),
    ...(scopes.length > 0 && { scope: scopes.join(' ') }),
  });
  const source = new TokenSource(token, provider.http.timeoutMs);
  return {
    fetch: (input, init) => apis.fetch(source, input, init),
    json: (input, schema, init) => apis.json(source, input, schema, init),
    accessToken: async () => (await source.current()).access.token,
  };
}
