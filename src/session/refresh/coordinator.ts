import { isDeepStrictEqual } from 'node:util';
import { debug } from '../../debug.js';
import { LanyardError } from '../../errors.js';
import type { Permit, Throttle } from '../../support/throttle/throttle.js';
import { type Background, sleep } from '../../support/waiting.js';
import { type SessionRecord, slotOf } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { Storage } from '../records/storage.js';
import type { Backoffs } from './backoff.js';
import { acquireLease, LEASE_MS, type Lease } from './lease.js';
import { hasNewerToken, type RefreshRequest, sessionEnded } from './refresh-request.js';

/** Longer than the 2.2 s that Redis clients may take to reconnect, plus one attempt to save. */
const MARK_WAIT = { polls: 25, intervalMs: 100 };
/** However many sessions wait for other processes, they poll about 200 times a second between them. */
const POLL_MS = { early: 15, later: 100, perSession: 5 };

/** The right to spend a refresh token: the record that carries our mark, and what its request needs. */
export interface RefreshLock {
  marked: SessionRecord;
  permit: Permit;
  /** Rejects if the turn has been lost. */
  beforeSend(): Promise<void>;
}

/** Nothing was sent. With a `cause`, the store could not say whose the lease is. */
class LockLost extends Error {}

interface Parts {
  storage: Storage;
  records: Records;
  backoffs: Backoffs;
  throttle: Throttle;
  background: Background;
}

/** Decides, across processes, who may spend a session's refresh token. All of its APIs share that token, and one lease. */
export class RefreshCoordinator {
  readonly #parts: Parts;
  #polling = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /**
   * Gives a record that meets the need: another's, or else the result of `spend`. The throttle comes before the
   * lease, so that sessions in its queue cost the store nothing.
   */
  async coordinate(
    request: RefreshRequest,
    isWanted: () => boolean,
    spend: (lock: RefreshLock) => Promise<SessionRecord>,
  ): Promise<SessionRecord> {
    const { storage, backoffs, throttle } = this.#parts;
    const { id, api } = request;
    const key = storage.keys.of('lease', id);
    const started = Date.now();
    for (let isFirst = true; isWanted(); isFirst = false) {
      const record = await this.#read(id);
      if (hasNewerToken(request, record)) return record;
      await backoffs.check(request, slotOf(record, api?.key).backoff);

      if ((isFirst && !record.mark) || !(await storage.store.get(key))) {
        const result = await this.#tryWithLock(
          request,
          key,
          await throttle.acquire('normal', isWanted),
          spend,
        );
        if (result) return result;
      }
      if (isFirst) debug?.(`refresh: the session ${id} waits for another process`);
      const base = Date.now() - started < 2_000 ? POLL_MS.early : POLL_MS.later;
      await sleep(Math.max(base, ++this.#polling * POLL_MS.perSession));
      this.#polling--;
    }
    throw new LanyardError(
      'provider_unavailable',
      'Another process is still refreshing this session. Try again.',
    );
  }

  async #tryWithLock(
    request: RefreshRequest,
    key: string,
    firstPermit: Permit,
    spend: (lock: RefreshLock) => Promise<SessionRecord>,
  ): Promise<SessionRecord | undefined> {
    const { storage, records, throttle, background } = this.#parts;
    const { id } = request;
    let permit = firstPermit;
    let lease: Lease | undefined;
    try {
      lease = await acquireLease(storage.store, key, (owner) => this.#heartbeat(id, owner));
      if (!lease) return undefined;
      const marked = await this.#mark(request, lease.owner, async (waiting) => {
        // The marks of a process that died must not take up the places of other sessions.
        permit.release();
        await waiting;
        permit = await throttle.acquire('normal');
      });
      if (marked?.mark?.owner !== lease.owner)
        return marked && hasNewerToken(request, marked) ? marked : undefined;
      const held = lease;
      return await spend({ marked, permit, beforeSend: () => this.#confirm(id, held) });
    } catch (error) {
      if (!(error instanceof LockLost)) throw error;
      const unmark = (record: SessionRecord) =>
        record.mark && record.mark.owner === lease?.owner ? { ...record, mark: undefined } : undefined;
      const unmarking = records.update(id, unmark).catch(() => {});
      if (error.cause) throw error.cause;
      await unmarking;
      return undefined;
    } finally {
      permit.release();
      if (lease) background.track(lease.release());
    }
  }

  /**
   * This process may have been paused since it marked the record, for long enough that another has spent the token.
   * The lease alone does not tell: once the other has released it, our renewal takes it again.
   */
  async #confirm(id: string, lease: Lease): Promise<void> {
    const [wall, monotonic] = [Date.now(), performance.now()];
    const isOurs = async () => (await lease.isHeld()) && (await this.#read(id)).mark?.owner === lease.owner;
    const confirmed = await isOurs().catch((cause: unknown) => Promise.reject(new LockLost('', { cause })));
    // Each clock misses one kind of pause.
    const elapsed = Math.max(Date.now() - wall, performance.now() - monotonic);
    if (!confirmed || elapsed > LEASE_MS / 2) throw new LockLost();
  }

  /** The mark is there unless the record moved on first. */
  async #mark(
    request: RefreshRequest,
    owner: string,
    during: (waiting: Promise<void>) => Promise<void>,
  ): Promise<SessionRecord | undefined> {
    const { id, api } = request;
    // Read again: the last holder may have finished between our first read and our lease.
    const first = await this.#read(id);
    if (hasNewerToken(request, first)) return first;
    const backoffOf = (record: SessionRecord) => slotOf(record, api?.key).backoff;
    await this.#parts.backoffs.check(request, backoffOf(first));
    const found = first.mark;
    const isUntouched = (record: SessionRecord) =>
      !hasNewerToken(request, record) &&
      isDeepStrictEqual([record.mark, backoffOf(record)], [found, backoffOf(first)]);

    // Another's mark: they lost the lease to an outage and may hold the new tokens, or they died. Give them time
    // to save. Counted in reads, since time in which the store hangs is no use to them either.
    const waitForOwner = async () => {
      for (let poll = 0; poll < MARK_WAIT.polls; poll++) {
        await sleep(MARK_WAIT.intervalMs);
        if (!isUntouched(await this.#read(id))) throw new LockLost();
      }
    };
    if (found) await during(waitForOwner());
    return this.#parts.records.update(id, (record) =>
      isUntouched(record) ? { ...record, mark: { owner, beat: 0 } } : undefined,
    );
  }

  /** We lost the lease while the provider has our request. A mark that changes keeps the new holder waiting. */
  #heartbeat(id: string, owner: string): Promise<unknown> {
    return this.#parts.records.update(id, (record) =>
      record.mark?.owner === owner ? { ...record, mark: { owner, beat: record.mark.beat + 1 } } : undefined,
    );
  }

  async #read(id: string): Promise<SessionRecord> {
    const stored = await this.#parts.records.read(id);
    if (!stored) throw sessionEnded();
    return stored.record;
  }
}
