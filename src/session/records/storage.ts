import { LanyardError } from '../../errors.js';
import type { Store } from '../../stores/store.js';
import type { Keyspace } from './keyspace.js';
import type { Sealer } from './sealer.js';

/** The store, with the means to name and to seal what goes into it. */
export interface Storage {
  store: Store;
  keys: Keyspace;
  sealer: Sealer;
}

/** How often a conditional write starts over. Only a store that breaks its contract gets this far. */
export const MAX_WRITE_CONFLICTS = 50;

export function tooManyConflicts(): LanyardError {
  return new LanyardError('store_unavailable', 'The session store keeps refusing a conditional write.');
}

/** Takes a lease or a claim. A write that failed may yet land, and would stand in everyone's way, so it is withdrawn. */
export function addOrWithdraw(store: Store, key: string, value: string, ttlMs: number): Promise<boolean> {
  return store.add(key, value, ttlMs).catch((error: unknown) => {
    store.delete(key, value).catch(() => {});
    throw error;
  });
}
