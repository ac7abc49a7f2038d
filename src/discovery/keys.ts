import type { CryptoKey, JWSHeaderParameters } from 'jose';
import { JWKSMultipleMatchingKeys } from 'jose/errors';
import { createLocalJWKSet } from 'jose/jwks/local';
import { LanyardError } from '../errors.js';
import { isObject } from '../schema.js';
import type { Http } from '../transport/http.js';
import { withoutNulls } from '../transport/spelling.js';
import { describeUrl } from '../transport/urls.js';
import { Cached } from './cached.js';
import { fetchDocument } from './document.js';
import type { Discovery } from './metadata.js';

/** How long the last good keys serve while the provider cannot be reached. */
const MAX_AGE_MS = 24 * 60 * 60_000;
const REFETCH_INTERVAL_MS = 5_000;

/** The provider's keys at one moment. */
export class Keys {
  readonly count: number;
  readonly #select: ReturnType<typeof createLocalJWKSet>;

  constructor(entries: unknown[]) {
    this.count = entries.length;
    this.#select = createLocalJWKSet({ keys: entries.filter(isObject).map(withoutNulls) });
  }

  /** Every signing key that fits the header's `alg`, and its `kid` if it has one. Unusable keys are left out. */
  async matching({ alg, kid }: JWSHeaderParameters): Promise<CryptoKey[]> {
    try {
      return [await this.#select({ alg, kid: kid ?? undefined })];
    } catch (error) {
      const keys: CryptoKey[] = [];
      if (error instanceof JWKSMultipleMatchingKeys) for await (const key of error) keys.push(key);
      return keys;
    }
  }
}

export class KeySet {
  readonly #keys: Cached<Keys>;
  #lastRefetch: { at: number; keys: Promise<Keys> } | undefined;

  constructor(http: Http, discovery: Discovery, onFailure: (error: unknown) => void) {
    const load = async () => {
      const url = await discovery.endpoint('jwks_uri');
      const fix = 'Check the provider, or set "endpoints.jwks_uri".';
      const { keys } = await fetchDocument(http, url, fix);
      if (Array.isArray(keys)) return new Keys(keys);
      throw new LanyardError('invalid_response', `${describeUrl(url)} is not a key set. ${fix}`);
    };
    this.#keys = new Cached(load, MAX_AGE_MS, onFailure);
  }

  current(): Keys | Promise<Keys> {
    return this.#keys.get();
  }

  /** Fails only for an outage. A provider that signs with HS256 has no key set, and the verifier says so better. */
  async warmUp(): Promise<void> {
    try {
      await this.current();
    } catch (error) {
      if (!(error instanceof LanyardError) || error.retryable) throw error;
    }
  }

  /** For a token that the provider itself just handed over. No outsider can cause these, or use them up. */
  refetch(): Promise<Keys> {
    return this.#keys.reload();
  }

  /** For a token that anyone could have sent. Within the interval, the last outcome stands, failure included. */
  refetchSparingly(): Promise<Keys> {
    if (!this.#lastRefetch || Date.now() - this.#lastRefetch.at >= REFETCH_INTERVAL_MS) {
      this.#lastRefetch = { at: Date.now(), keys: this.refetch() };
    }
    // Not the refetched keys themselves: a later load may have withdrawn one of them.
    return this.#lastRefetch.keys.then(() => this.current());
  }
}
