import type { CryptoKey, JWK } from 'jose';
import { LanyardError } from '../errors.js';
import type { Emit } from '../events.js';
import { loadJose } from '../support/jose.js';
import { isObject } from '../support/schema.js';
import type { Http } from '../transport/http.js';
import { asList, asText } from '../transport/spelling.js';
import { describeUrl } from '../transport/urls.js';
import { Cached } from './cached.js';
import { fetchDocument } from './document.js';
import type { Discovery } from './metadata.js';

/** How long the last good keys serve while the provider cannot be reached. */
const MAX_AGE_MS = 24 * 60 * 60_000;
const REFETCH_INTERVAL_MS = 5_000;

/**
 * The JWK without empty or oddly spelled fields, for which jose would skip the key. Empty if it is not for verifying.
 */
function tidy({ kid, key_ops, ...fields }: Record<string, unknown>): JWK[] {
  const operations = asList(key_ops);
  if (operations?.length && !operations.includes('verify')) return [];
  const present = Object.entries(fields).filter(([, value]) => value != null && value !== '');
  return [{ ...Object.fromEntries(present), kid: asText(kid) }];
}

export interface PublishedKey {
  key: CryptoKey;
  /** Its entries in the key set. One key may be listed several times, with other members. */
  listings: Readonly<JWK>[];
}

/** RFC 7518, 3.3. jose verifies with no shorter key. */
export const MIN_RSA_BITS = 2048;

/** The bits of an RSA key that is too short. */
export function sizeIfWeak({ key: { algorithm } }: PublishedKey): number | undefined {
  const bits = 'modulusLength' in algorithm ? Number(algorithm.modulusLength) : MIN_RSA_BITS;
  return bits < MIN_RSA_BITS ? bits : undefined;
}

const isSameKey = (one: JWK, other: JWK) => one.n === other.n && one.x === other.x && one.y === other.y;

async function select(jwks: JWK[], alg: string): Promise<PublishedKey[]> {
  const { createLocalJWKSet } = await loadJose();
  const keys = await Promise.all(
    jwks.map(async (jwk) => {
      const key = await createLocalJWKSet({ keys: [jwk] })({ alg }).catch(() => undefined);
      return key ? [{ key, listings: jwks.filter((other) => isSameKey(jwk, other)) }] : [];
    }),
  );
  return keys.flat();
}

/** The provider's keys at one moment. */
export class Keys {
  readonly count: number;
  readonly #jwks: JWK[];
  readonly #kids: Set<string | undefined>;
  /** By algorithm and known `kid`, so bounded by the key set. */
  readonly #selected = new Map<string, Promise<PublishedKey[]>>();

  constructor(entries: unknown[]) {
    this.count = entries.length;
    this.#jwks = entries.filter(isObject).flatMap(tidy);
    this.#kids = new Set(this.#jwks.map(({ kid }) => kid));
  }

  has(kid: string | undefined): boolean {
    return kid !== undefined && this.#kids.has(kid);
  }

  /**
   * The keys to try for a token with this `alg` and `kid`. With no `kid`, that is all of them. With an unknown `kid`,
   * it is those that were published without one.
   */
  matching(alg: string, kid?: string): Promise<PublishedKey[]> {
    const wanted = this.has(kid) ? kid : undefined;
    const name = kid === undefined ? alg : `${alg} ${wanted ?? ''}`;
    let keys = this.#selected.get(name);
    if (!keys) {
      keys = select(
        this.#jwks.filter((jwk) => kid === undefined || jwk.kid === wanted),
        alg,
      );
      this.#selected.set(name, keys);
    }
    return keys;
  }
}

export class KeySet {
  readonly #keys: Cached<Keys>;
  #lastRefetch: { at: number; keys: Promise<Keys> } | undefined;

  constructor(current: { http: Http; emit: Emit }, discovery: Discovery) {
    const load = async () => {
      const url = await discovery.endpoint('jwks_uri');
      const fix = 'Check the provider, or set "endpoints.jwks_uri".';
      const { keys } = await fetchDocument(current.http, url, fix);
      if (Array.isArray(keys)) return new Keys(keys);
      throw new LanyardError('invalid_response', `${describeUrl(url)} is not a key set. ${fix}`);
    };
    this.#keys = new Cached(load, MAX_AGE_MS, (event) => current.emit(event));
  }

  current(): Keys | Promise<Keys> {
    return this.#keys.get();
  }

  /**
   * Loads the keys ahead of their use, and throws only for an outage. Any other fault, such as a provider with no key
   * set, gets a clearer message from the verifier.
   */
  async warmUp(): Promise<void> {
    try {
      await this.current();
    } catch (error) {
      if (!(error instanceof LanyardError) || error.retryable) throw error;
    }
  }

  /** Fetches the keys now. It is for a token that came from the token endpoint, so no outsider can cause it. */
  refetch(): Promise<Keys> {
    return this.#keys.reload();
  }

  /**
   * Fetches the keys at most once in 5 s, for a token that anyone could have sent. Within that time, the last result is
   * repeated, even a failure.
   */
  refetchSparingly(): Promise<Keys> {
    if (!this.#lastRefetch || Date.now() - this.#lastRefetch.at >= REFETCH_INTERVAL_MS) {
      this.#lastRefetch = { at: Date.now(), keys: this.refetch() };
    }
    // Give the current keys, and not those of that fetch: a later load may have withdrawn one.
    return this.#lastRefetch.keys.then(() => this.current());
  }
}
