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

/**
 * Takes a lease or a claim, for a `value` that is the caller's alone. A driver that lost the reply may have sent the
 * write twice, so a refusal is checked. A write that failed may yet land and be in everyone's way, so it is withdrawn.
 */
export async function claim(store: Store, key: string, value: string, ttlMs: number): Promise<boolean> {
  try {
    return (await store.add(key, value, ttlMs)) || (await store.get(key))?.value === value;
  } catch (error) {
    store.delete(key, value).catch(() => {});
    throw error;
  }
}
