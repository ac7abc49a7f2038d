import type { LanyardError } from '../errors.js';
import { ExpiringMap } from '../expiring-map.js';
import * as option from '../options.js';
import { AccessToken } from '../tokens/tokens.js';
import { SharedWork } from '../waiting.js';
import { type ApiClient, Apis } from './api.js';
import { createDpopKey } from './dpop.js';
import { retryAt } from './failures.js';
import { requestGrant } from './grants.js';
import type { Provider } from './provider.js';
import { type Held, PAUSE_MS, type TokenHolder, TokenSource } from './token-source.js';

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

function serviceHolder(provider: Provider, parameters: Record<string, string>): TokenHolder {
  const granting = new SharedWork<Held>();
  const paused = new ExpiringMap<{ expiresAt: number }>(100);
  let backoff: { until: number; failures: number; error: LanyardError } | undefined;
  let held: Held = {
    // Expired from the start, so that the first call obtains a token as any later one does.
    access: { token: new AccessToken(''), renewAt: 0, expiresAt: 0 },
    dpopKey: provider.settings.dpop ? createDpopKey() : undefined,
    generation: 0,
    renewable: true,
    renewing: false,
  };

  const grant = async () => {
    if (backoff && Date.now() < backoff.until) throw backoff.error;
    const result = await requestGrant(provider, 'client_credentials', parameters, held.dpopKey);
    if (result.outcome !== 'granted') {
      const failures = (backoff?.failures ?? 0) + 1;
      backoff = { until: retryAt(failures, result.error), failures, error: result.error };
      throw result.error;
    }
    backoff = undefined;
    held = { ...held, access: result.access, generation: held.generation + 1 };
    return held;
  };

  return {
    read: async () => held,
    renew: async (stale) => (stale.generation === held.generation ? granting.run('', grant) : held),
    pause: async (origin) => paused.set(origin, paused.get(origin) ?? { expiresAt: Date.now() + PAUSE_MS }),
    isPaused: async (origin) => paused.get(origin) !== undefined,
  };
}

export function createService(provider: Provider, options: ServiceOptions): ApiClient {
  const { audience, scopes, apis: origins } = option.readOptions('service', shape, options);
  const apis = new Apis(provider, origins);
  const holder = serviceHolder(provider, {
    ...(audience.length > 0 && { audience: audience.join(' ') }),
    ...(scopes.length > 0 && { scope: scopes.join(' ') }),
  });
  const source = new TokenSource(holder, provider.http.timeoutMs);
  return {
    fetch: (input, init) => apis.fetch(source, input, init),
    json: (input, schema, init) => apis.json(source, input, schema, init),
    accessToken: async () => (await source.current()).access.token,
  };
}
