import type { Store } from '../../stores/store.js';
import { randomId } from '../../support/random.js';
import { claim } from '../records/storage.js';

export const LEASE_MS = 10_000;
const RENEW_INTERVAL_MS = 500;

export interface Lease {
  owner: string;
  /** Asks the store, and renews the lease. */
  isHeld(): Promise<boolean>;
  release(): Promise<void>;
}

/**
 * Takes the lease if it is free, and renews it until it is released. If it lapses in an outage of the store, it is
 * taken again. While someone else has it, each attempt to renew calls `onTaken`.
 */
export async function acquireLease(
  store: Store,
  key: string,
  onTaken: (owner: string) => Promise<unknown>,
): Promise<Lease | undefined> {
  const owner = randomId();
  // If this fails, the lease runs out by itself.
  const giveUp = () => store.delete(key, owner).catch(() => {});
  if (!(await claim(store, key, owner, LEASE_MS))) return undefined;

  let held = true;
  const renew = async () => {
    if ((await store.touch(key, LEASE_MS, owner)) || !held) return;
    if (!(await store.add(key, owner, LEASE_MS))) await onTaken(owner);
    if (!held) await giveUp();
  };
  const timer = setInterval(() => renew().catch(() => {}), RENEW_INTERVAL_MS).unref();
  return {
    owner,
    isHeld: () => store.touch(key, LEASE_MS, owner),
    async release() {
      held = false;
      clearInterval(timer);
      await giveUp();
    },
  };
}
