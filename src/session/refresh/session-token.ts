import { PAUSE_MS, type RenewableToken, type TokenState } from '../../outgoing/token-source.js';
import type { SessionRecord } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { Storage } from '../records/storage.js';
import { sessionEnded } from './coordinator.js';
import type { Refresher } from './refresher.js';

function stateOf({ access, dpopKey, generation, refreshToken, mark }: SessionRecord): TokenState {
  return { access, dpopKey, generation, renewable: refreshToken !== undefined, renewing: mark !== undefined };
}

/** A session's tokens are read from the store for every call: a `Session` object may outlive them, or the session. */
export function sessionToken(
  { store, keys }: Storage,
  records: Records,
  refresher: Refresher,
  id: string,
): RenewableToken {
  const pauseKey = (origin: string) => keys.of('pause', `${id} ${origin}`);
  return {
    async read() {
      const stored = await records.read(id);
      if (!stored) throw sessionEnded();
      return stateOf(stored.record);
    },
    renew: async (stale, wait) => stateOf(await refresher.refresh(id, stale.generation, wait)),
    obstacle: () => refresher.obstacle(id),
    pause: async (origin) => void (await store.add(pauseKey(origin), '1', PAUSE_MS)),
    isPaused: async (origin) => (await store.get(pauseKey(origin))) !== undefined,
  };
}

/** For the moment between redeeming the code and storing the session. */
export function fixedToken(record: SessionRecord): RenewableToken {
  const read = async () => ({ ...stateOf(record), renewable: false });
  return { read, renew: read, pause: async () => {}, isPaused: async () => false };
}
