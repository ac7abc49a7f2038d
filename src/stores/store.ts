/**
 * The stores. This file is the contract, and `memory.ts`, `redis.ts` (with `redis/`), `postgres.ts` and `sqlite.ts`
 * implement it. The library uses a store only through `guarded.ts`, which adds a time limit and strips secrets from
 * errors. `batched.ts` merges concurrent reads, and `sweeper.ts` deletes expired SQL rows.
 */

/**
 * Where sessions, leases and markers live. A store sees only hashed keys and sealed text.
 *
 * Each method must be atomic, and seen at once by every process. An entry whose time has run out, by the store's
 * clock, does not exist for any method, and the store removes it unasked. A method that cannot do its work
 * rejects. `storeContract` in `lanyard-oidc/testing` checks an implementation.
 */
export interface Store {
  /** The entry's value, and the time that it has left. */
  get(key: string): Promise<{ value: string; ttlMs: number } | undefined>;
  /** Creates an entry, unless the key has one. While it lasts, `find` lists it under each of `indexes`. */
  add(key: string, value: string, ttlMs: number, indexes?: readonly string[]): Promise<boolean>;
  /** Changes the value, if it is `expected`. Keeps the expiry and the indexes, and never creates an entry. */
  replace(key: string, expected: string, value: string): Promise<boolean>;
  /** Sets the time left, if there is an entry and its value is `expected` (when given). Keeps the value. */
  touch(key: string, ttlMs: number, expected?: string): Promise<boolean>;
  /** Removes the entry, if its value is `expected` (when given), and gives the value that it removed. */
  delete(key: string, expected?: string): Promise<string | undefined>;
  /** The keys of the entries under an index, in any order. */
  find(index: string): Promise<string[]>;
}

/** A call that takes longer is `store_unavailable`. */
export const STORE_TIMEOUT_MS = 5_000;

const METHODS = ['get', 'add', 'replace', 'touch', 'delete', 'find'] as const;

export function isStore(value: unknown): value is Store {
  return METHODS.every((name) => typeof (value as Partial<Store> | undefined)?.[name] === 'function');
}
