import { LanyardError } from '../../errors.js';
import type { ApiGrant } from '../../outgoing/api-table.js';
import { PAUSE_MS, type RenewableToken, type TokenState } from '../../outgoing/token-source.js';
import { sessionEnded } from '../logout/session-ended.js';
import { type SessionRecord, slotOf } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { Storage } from '../records/storage.js';
import type { RefreshLoopGuard } from './loop-guard.js';
import { slotName } from './refresh-request.js';
import type { Refresher } from './refresher.js';
import type { WriteRetrier } from './write-retrier.js';

interface Parts {
  storage: Storage;
  records: Records;
  refresher: Refresher;
  retrier: Pick<WriteRetrier, 'isPending'>;
  loopGuard: RefreshLoopGuard;
}

function stateOf(record: SessionRecord, api: string | undefined): TokenState {
  const { access, generation } = slotOf(record, api);
  const { dpopKey, refreshToken, mark, lastApi, lastWasCheck } = record;
  return {
    access,
    dpopKey,
    generation,
    renewable: refreshToken !== undefined,
    renewing: mark !== undefined,
    supersededBy: lastApi === api ? undefined : lastWasCheck ? 'check' : 'call',
  };
}

/** A session's tokens are read from the store for every call: a `Session` object may outlive them, or the session. */
export function sessionToken(parts: Parts, id: string, api?: ApiGrant): RenewableToken {
  const { storage, records, refresher, retrier, loopGuard } = parts;
  const pauseKey = (origin: string) => storage.keys.of('pause', `${slotName({ id, api })} ${origin}`);
  return {
    async read() {
      const stored = await records.read(id);
      if (!stored || stored.record.withheldAt !== undefined) throw sessionEnded();
      return stateOf(stored.record, api?.key);
    },
    async renew({ generation, supersededBy, access: { renewAt = Number.POSITIVE_INFINITY } }, wait) {
      const request = { id, api, generation };
      if (supersededBy === 'call' && Date.now() < renewAt) loopGuard.beforeRefresh(request);
      return stateOf(await refresher.refresh(request, wait), api?.key);
    },
    timeoutCause: () =>
      retrier.isPending(id)
        ? new LanyardError('store_unavailable', 'The new tokens are held until the session store takes them.')
        : undefined,
    reportSuperseded: (outcome) => (outcome === 'survived' ? loopGuard.clear(id) : loopGuard.warn()),
    async pause(origin) {
      if (api?.parameters.audience) loopGuard.warn();
      await storage.store.add(pauseKey(origin), '1', PAUSE_MS);
    },
    isPaused: async (origin) => (await storage.store.get(pauseKey(origin))) !== undefined,
  };
}
