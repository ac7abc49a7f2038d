import { type Held, PAUSE_MS, type TokenHolder } from '../client/token-source.js';
import type { SessionRecord } from './record.js';
import type { Records } from './records.js';
import type { Refresher } from './refresh.js';
import { sessionEnded } from './turn.js';
import type { Vault } from './vault.js';

function held({ access, dpopKey, generation, refreshToken, mark }: SessionRecord): Held {
  return { access, dpopKey, generation, renewable: refreshToken !== undefined, renewing: mark !== undefined };
}

/** A session's tokens are read from the store for every call: a `Session` object may outlive them, or the session. */
export function sessionHolder(
  { store, keys }: Vault,
  records: Records,
  refresher: Refresher,
  id: string,
): TokenHolder {
  const pauseKey = (origin: string) => keys.of('pause', `${id} ${origin}`);
  return {
    async read() {
      const stored = await records.read(id);
      if (!stored) throw sessionEnded();
      return held(stored.record);
    },
    renew: async (stale) => held(await refresher.refresh(id, stale.generation)),
    obstacle: () => refresher.obstacle(id),
    pause: async (origin) => void (await store.add(pauseKey(origin), '1', PAUSE_MS)),
    isPaused: async (origin) => (await store.get(pauseKey(origin))) !== undefined,
  };
}

/** For the moment between redeeming the code and storing the session. */
export function fixedHolder(record: SessionRecord): TokenHolder {
  const read = async () => ({ ...held(record), renewable: false });
  return { read, renew: read, pause: async () => {}, isPaused: async () => false };
}
