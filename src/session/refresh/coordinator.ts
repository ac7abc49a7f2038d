import { isDeepStrictEqual } from 'node:util';
import { debug } from '../../debug.js';
import { LanyardError } from '../../errors.js';
import type { Permit, Throttle } from '../../support/throttle/throttle.js';
import { type Background, sleep } from '../../support/waiting.js';
import { sessionEnded } from '../logout/session-ended.js';
import { type SessionRecord, slotOf } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { Storage } from '../records/storage.js';
import type { Backoffs } from './backoff.js';
import { acquireLease, LEASE_MS, type Lease } from './lease.js';
import { hasNewerToken, type RefreshRequest } from './refresh-request.js';

/** Longer than the 2.2 s that Redis clients may take to reconnect, plus one attempt to save. */
const MARK_WAIT = { polls: 25, intervalMs: 100 };
/** However many sessions wait for other processes, they poll about 200 times a second between them. */
const POLL_MS = { early: 15, later: 100, perSession: 5 };

/**
 * The sole right to spend a refresh token. Its holder has the lease in the store, its mark on the record, and a permit
 * of the throttle.
 */
export interface RefreshLock {
  marked: SessionRecord;
  permit: Permit;
  /** Rejects if the lock has been lost. */
  beforeSend(): Promise<void>;
}

/** The lock was lost before anything was sent. With a `cause`, the store failed to say who has it. */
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
   * Gives a record with a newer token: one that another process has saved, or else the result of `spend`. The throttle
   * comes before the lease, so that sessions in its queue cost the store nothing.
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
        // Give the permit back while waiting. Otherwise the marks that a dead process left would fill the throttle, and
        // block other sessions.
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
   * Checks, just before sending, that the lock is still ours. This process may have been paused for so long that
   * another has spent the token. The lease alone does not tell: once the other has released it, our renewal takes it
   * again.
   */
  async #confirm(id: string, lease: Lease): Promise<void> {
    const [wall, monotonic] = [Date.now(), performance.now()];
    const isOurs = async () => (await lease.isHeld()) && (await this.#read(id)).mark?.owner === lease.owner;
    const confirmed = await isOurs().catch((cause: unknown) => Promise.reject(new LockLost('', { cause })));
    // The monotonic clock stands still while the machine is suspended, and the wall clock can be set back, so check
    // both.
    const elapsed = Math.max(Date.now() - wall, performance.now() - monotonic);
    if (!confirmed || elapsed > LEASE_MS / 2) throw new LockLost();
  }

  /** Puts our mark on the record, and gives the record. It has no such mark if another refresh has changed it first. */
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

    // The record has another process's mark. That process has died, or it lost the lease in an outage and may hold the
    // new tokens, so give it time to save them. The time is counted in successful reads, since it cannot save while the
    // store hangs either.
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

  /**
   * For when we have lost the lease while the provider has our request. Changing the mark shows the new holder that we
   * are alive, and keeps it waiting.
   */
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
