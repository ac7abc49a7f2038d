import * as z from 'zod';
import { LanyardError } from '../errors.js';
import { ExpiringMap } from '../support/expiring-map.js';
import * as option from '../support/options.js';
import type { Store } from './store.js';

const MAX_MARKERS = 50_000;

interface Entry {
  value: string;
  expiresAt: number;
  indexes: readonly string[];
}

/** Most indexes have one key, and a set for each would add a tenth to the size of a session. */
class KeysByIndex {
  readonly #keys = new Map<string, string | Set<string>>();

  list(index: string): string[] {
    const keys = this.#keys.get(index) ?? [];
    return typeof keys === 'string' ? [keys] : [...keys];
  }

  add(index: string, key: string): void {
    const keys = this.#keys.get(index);
    if (typeof keys === 'object') keys.add(key);
    else this.#keys.set(index, keys === undefined ? key : new Set([keys, key]));
  }

  delete(index: string, key: string): void {
    const keys = this.#keys.get(index);
    if (typeof keys === 'object') keys.delete(key);
    if (typeof keys === 'object' ? keys.size === 0 : keys === key) this.#keys.delete(index);
  }
}

const shape = option.group({ maxSessions: z.int('must be a whole number').min(1).default(250_000) });
const IN_MEMORY = Symbol.for('lanyard-oidc.in-memory');

export function isMemoryStore(store: Store): boolean {
  return Object.hasOwn(store, IN_MEMORY);
}

/**
 * Keeps sessions in this process, until it ends. When `maxSessions` (default 250,000) is reached, new sign-ins are
 * refused and nobody is signed out.
 */
export function memoryStore(options: { maxSessions?: number } = {}): Store {
  const { maxSessions } = option.readOptions('memoryStore', shape, options);
  const keysByIndex = new KeysByIndex();
  const unindex = (key: string, { indexes }: Entry) => {
    for (const index of indexes) keysByIndex.delete(index, key);
  };
  const sessions = new ExpiringMap<Entry>(maxSessions, unindex);
  // Leases and markers, which lack an index or a value. They have room of their own, so that a store that is full of
  // sessions can still refresh them.
  const markers = new ExpiringMap<Entry>(MAX_MARKERS, unindex);

  const live = (key: string, expected?: string) => {
    const entry = sessions.get(key) ?? markers.get(key);
    return expected === undefined || entry?.value === expected ? entry : undefined;
  };

  const store: Store = {
    async get(key) {
      const entry = live(key);
      return entry && { value: entry.value, ttlMs: entry.expiresAt - Date.now() };
    },
    async add(key, value, ttlMs, indexes = []) {
      if (live(key)) return false;
      const isSession = indexes.length > 0 && value !== '';
      if (isSession && sessions.isFull) {
        throw new LanyardError(
          'store_unavailable',
          'The memory store is full. Raise "maxSessions", or use another.',
        );
      }
      (isSession ? sessions : markers).set(key, { value, expiresAt: Date.now() + ttlMs, indexes });
      for (const index of indexes) keysByIndex.add(index, key);
      return true;
    },
    async replace(key, expected, value) {
      const entry = live(key, expected);
      if (entry) entry.value = value;
      return entry !== undefined;
    },
    async touch(key, ttlMs, expected) {
      const entry = live(key, expected);
      if (entry) entry.expiresAt = Date.now() + ttlMs;
      return entry !== undefined;
    },
    async delete(key, expected) {
      const entry = live(key, expected);
      if (entry) for (const entries of [sessions, markers]) entries.delete(key);
      return entry?.value;
    },
    async find(index) {
      return keysByIndex.list(index).filter((key) => live(key));
    },
  };
  return Object.defineProperty(store, IN_MEMORY, { value: true });
}

const DEFAULT_STORE = Symbol.for('lanyard-oidc.default-store');

/** One for the process, not for the module: Next.js loads a module once for routes and again for pages. */
export function defaultStore(): Store {
  const shared = globalThis as { [DEFAULT_STORE]?: Store };
  shared[DEFAULT_STORE] ??= memoryStore();
  return shared[DEFAULT_STORE];
}
