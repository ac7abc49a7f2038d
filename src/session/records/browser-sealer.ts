import type { Keyspace } from './keyspace.js';
import type { Sealer } from './sealer.js';

/** Seals values that the browser carries. Its contexts are apart from the store's, so it can open no record. */
export class BrowserSealer {
  readonly #sealer: Sealer;
  readonly #keys: Keyspace;

  constructor(sealer: Sealer, keys: Keyspace) {
    this.#sealer = sealer;
    this.#keys = keys;
  }

  seal(kind: 'attempt' | 'url', name: string, value: unknown): string {
    return this.#sealer.seal(this.#keys.of(kind, name), value);
  }

  open(kind: 'attempt' | 'url', name: string, sealed: string | null | undefined): unknown {
    return this.#sealer.open(this.#keys.of(kind, name), sealed ?? '')?.value;
  }
}
