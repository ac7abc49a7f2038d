import type { Store } from '../stores/store.js';
import type { Keyspace } from './keyspace.js';
import type { Sealer } from './sealer.js';

/** The store, with the means to name and to seal what goes into it. */
export interface Vault {
  store: Store;
  keys: Keyspace;
  sealer: Sealer;
}
