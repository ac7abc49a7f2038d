import { LanyardError } from '../errors.js';
import { type Introspection, introspect, type TokenInfo } from '../provider/introspection.js';
import type { Provider } from '../provider/provider.js';
import { ExpiringMap } from '../support/expiring-map.js';
import { digest } from '../support/random.js';
import { SharedWork } from '../support/waiting.js';
import { KIB } from '../transport/body.js';

const MAX_TOKEN_LENGTH = 16 * KIB;
const CACHE_CAPACITY = 10_000;

export function checkTokenSize(token: string): void {
  if (token.length > MAX_TOKEN_LENGTH)
    throw new LanyardError('invalid_token', 'The token is larger than 16 KiB.');
}

/** An answer with no hint may be about a refresh token, and must not stand in for one with a hint. */
const keyOf = (token: string, hint = '') => digest(token) + hint;

/** Introspects, and with `introspectionCache` reuses the answers. */
export class Introspector {
  readonly #provider: Provider;
  readonly #cache = new ExpiringMap<{ info: TokenInfo; expiresAt: number }>(CACHE_CAPACITY);
  readonly #asking = new SharedWork<Introspection>();

  constructor(provider: Provider) {
    this.#provider = provider;
  }

  async introspect(token: string, hint?: 'access_token'): Promise<Introspection> {
    checkTokenSize(token);
    const cacheMs = this.#provider.settings.introspectionCache * 1000;
    // With the cache off, concurrent calls are not shared either: a call that began before a revocation must not answer
    // a request that came after it.
    if (cacheMs === 0) return introspect(this.#provider, token, hint);

    const key = keyOf(token, hint);
    const askAndKeep = async () => {
      const until = Date.now() + cacheMs;
      const info = await introspect(this.#provider, token, hint);
      if (info.active) this.#cache.set(key, { info, expiresAt: Math.min(until, (info.exp ?? until) * 1000) });
      return info;
    };
    return structuredClone(this.#cache.get(key)?.info ?? (await this.#asking.run(key, askAndKeep)));
  }

  forget(token: string): void {
    for (const hint of [undefined, 'access_token']) this.#cache.delete(keyOf(token, hint));
  }
}
