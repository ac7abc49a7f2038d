import { LanyardError } from '../../errors.js';
import { REFRESH_TIMEOUT_MS } from '../../provider/grants.js';
import { type Background, sleep } from '../../support/waiting.js';
import type { SessionRecord } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { Storage } from '../records/storage.js';
import { acquireLease, LEASE_MS } from './lease.js';

/** Longer than the 2.2 s that Redis clients may take to reconnect, plus one attempt to save. */
const MARK_WAIT = { polls: 25, intervalMs: 100 };
const MAX_WAIT_MS = REFRESH_TIMEOUT_MS + LEASE_MS;

export function sessionEnded(why = 'The session has ended.'): LanyardError {
  return new LanyardError('login_required', `${why} The user must sign in again.`);
}

/** Whether the tokens of `generation` still need replacing. Throws if nobody may try that now. */
function isStale(record: SessionRecord, generation: number): boolean {
  if (record.generation !== generation) return false;
  const { backoff } = record;
  if (!backoff || backoff.until <= Date.now()) return true;
  const retryAfter = Math.ceil((backoff.until - Date.now()) / 1000);
  throw new LanyardError(backoff.code, backoff.message, { retryAfter });
}

/** Decides, across processes, who may spend a session's refresh token. */
export class RefreshCoordinator {
  readonly #storage: Storage;
  readonly #records: Records;
  readonly #background: Background;

  constructor(storage: Storage, records: Records, background: Background) {
    this.#storage = storage;
    this.#records = records;
    this.#background = background;
  }

  /**
   * Gives a record newer than `generation`: another's, or else the result of `spend`, which runs under the lease,
   * on a record that carries our mark.
   */
  async coordinate(id: string, generation: number, spend: (marked: SessionRecord) => Promise<SessionRecord>) {
    const { store, keys } = this.#storage;
    const started = Date.now();
    while (Date.now() - started < MAX_WAIT_MS) {
      const record = await this.#read(id);
      if (!isStale(record, generation)) return record;

      const lease = await acquireLease(store, keys.of('lease', id), (owner) => this.#heartbeat(id, owner));
      if (lease) {
        try {
          const marked = await this.#mark(id, generation, lease.owner);
          if (marked?.mark?.owner === lease.owner) return await spend(marked);
        } finally {
          this.#background.track(lease.release());
        }
      } else {
        await sleep(Date.now() - started < 2_000 ? 15 : 100);
      }
    }
    throw new LanyardError(
      'provider_unavailable',
      'Another process is still refreshing this session. Try again.',
    );
  }

  /** The mark is there unless the record moved on first. */
  async #mark(id: string, generation: number, owner: string): Promise<SessionRecord | undefined> {
    // Read again: the last holder may have finished between our first read and our lease.
    const { mark: found } = await this.#read(id);
    const isUntouched = (record: SessionRecord) =>
      isStale(record, generation) && record.mark?.owner === found?.owner && record.mark?.beat === found?.beat;

    // Another's mark: they lost the lease to an outage and may hold the new tokens, or they died. Give them time
    // to save. Counted in reads, since time in which the store hangs is no use to them either.
    for (let poll = 0; found && poll < MARK_WAIT.polls; poll++) {
      await sleep(MARK_WAIT.intervalMs);
      if (!isUntouched(await this.#read(id))) return undefined;
    }
    return this.#records.update(id, (record) =>
      isUntouched(record) ? { ...record, mark: { owner, beat: 0 } } : undefined,
    );
  }

  /** We lost the lease while the provider has our request. A mark that changes keeps the new holder waiting. */
  #heartbeat(id: string, owner: string): Promise<unknown> {
    return this.#records.update(id, (record) =>
      record.mark?.owner === owner ? { ...record, mark: { owner, beat: record.mark.beat + 1 } } : undefined,
    );
  }

  async #read(id: string): Promise<SessionRecord> {
    const stored = await this.#records.read(id);
    if (!stored) throw sessionEnded();
    return stored.record;
  }
}
