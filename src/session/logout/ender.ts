/**
 * Ending sessions. This file deletes a record and reports that once, whoever asked for it. `revoker.ts` then revokes
 * the tokens, and `notices.ts` tells other processes, where `end-watcher.ts` resolves `session.ended()`.
 *
 * `provider-logout.ts` finds the sessions that a logout at the provider ends, and `logout-markers.ts` stops a sign-in
 * that races with it. Work that meets an outage waits in a backlog, within the limits of `quotas.ts`.
 */

import { type Emit, type LogoutReason, reportAs } from '../../events.js';
import { REFRESH_TIMEOUT_MS } from '../../provider/grants.js';
import { Backlog } from '../../support/backlog.js';
import type { Limiter } from '../../support/limiter.js';
import { bytesOf, type Quota } from '../../support/quota.js';
import { randomId } from '../../support/random.js';
import type { Priority } from '../../support/throttle/throttle.js';
import { type Background, within } from '../../support/waiting.js';
import type { IdToken } from '../../tokens/tokens.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, StoredRecord } from '../records/records.js';
import { claim, type Storage } from '../records/storage.js';
import { postNotice } from './notices.js';
import type { Revocable, Revoker } from './revoker.js';

/** How long a logout waits for the provider. After that, the revocation goes on without it. */
export const LOGOUT_WAIT_MS = 2_000;

/** Longer than a refresh can take. */
const REPLACED_MS = 2 * REFRESH_TIMEOUT_MS;
/** How long a delete that failed is watched for, in case it lands after all. */
const LATE_DELETE_MS = 5 * 60_000;

export interface Ended {
  idToken: IdToken;
  data: unknown;
  /** False if another request ended it at the same moment, and has reported that. */
  isFirst: boolean;
  /** Never rejects. */
  revoked: Promise<void>;
}

interface Ending {
  id: string;
  reason: LogoutReason;
  revoke: Priority | false;
  /** The newest version that was seen. */
  known: StoredRecord | undefined;
}

interface Parts {
  emit: Emit;
  storage: Storage;
  records: Records;
  revoker: Revoker;
  bulk: Limiter;
  retrying: Background;
  quota: Quota;
}

/** Ends sessions: the record goes first, and nothing at the provider can undo or block that. */
export class SessionEnder {
  readonly #parts: Parts;
  readonly #uncertain: Backlog<Ending>;
  readonly #replacing: Backlog<{ id: string; newSub: string | undefined }>;

  constructor(parts: Parts) {
    const limits = {
      quota: parts.quota,
      patienceMs: LATE_DELETE_MS,
      longestDelayMs: 1_000,
      background: parts.retrying,
    };
    this.#uncertain = new Backlog((ending) => this.#reportIfGone(ending), limits);
    this.#replacing = new Backlog(({ id, newSub }) => this.#replace(id, newSub), limits);
    this.#parts = parts;
  }

  async end(id: string, reason: LogoutReason): Promise<Ended | undefined> {
    return this.#remove({ id, reason, revoke: 'urgent', known: await this.#parts.records.read(id) });
  }

  async endMany(
    ids: string[],
    reason: LogoutReason,
    { only, revoke = true }: { only?: (record: SessionRecord) => boolean; revoke?: boolean } = {},
  ): Promise<Ended[]> {
    const { records, bulk } = this.#parts;
    const ended = await bulk.map(ids, async (id) => {
      const known = await records.read(id);
      if (known && only && !only(known.record)) return undefined;
      return this.#remove({ id, reason, revoke: revoke && 'normal', known });
    });
    return ended.filter((each) => each !== undefined);
  }

  /** Ends this version of a record, and no later one. Its grant is dead, so there is nothing to revoke. */
  async endDead(known: StoredRecord): Promise<boolean> {
    const ended = await this.#remove({ id: known.id, reason: 'grant_ended', revoke: false, known }, true);
    return ended !== undefined;
  }

  /**
   * Ends a session that a new sign-in has replaced. It never rejects, since the new session must stand. If the store
   * fails, the delete is tried again later.
   */
  async endReplaced(id: string, newSub: string | undefined): Promise<Ended | undefined> {
    const { emit, storage } = this.#parts;
    return this.#replace(id, newSub).catch((error: unknown) => {
      this.#replacing.set(id, { id, newSub }, { group: storage.keys.scope, bytes: bytesOf(id + newSub) });
      return reportAs(emit, 'logout')(error);
    });
  }

  /** Some providers give a user's sign-ins one grant, and revoking the old tokens would kill the new ones too. */
  async #replace(id: string, newSub: string | undefined): Promise<Ended | undefined> {
    const { storage, records } = this.#parts;
    const known = await records.read(id);
    const isSameUser = known !== undefined && known.record.signIn.sub === newSub;
    if (isSameUser) await storage.store.add(storage.keys.of('replaced', id), '1', REPLACED_MS);
    return this.#remove({ id, reason: 'replaced', revoke: !isSameUser && 'urgent', known });
  }

  /** For tokens that a refresh brought after their session had ended. */
  async revokeLate(id: string, tokens: Revocable): Promise<void> {
    const { storage, revoker } = this.#parts;
    if (!(await storage.store.get(storage.keys.of('replaced', id)).catch(() => undefined)))
      revoker.revoke(tokens);
  }

  /**
   * Deletes the record, and reports and revokes it. The store's answer cannot be relied on: a delete may land after it
   * has failed, and one that a driver sent twice says that it found nothing. So the first try deletes only the version
   * that we have read, whose tokens we can revoke whatever the store answers.
   */
  async #remove(ending: Ending, onlyKnown = false): Promise<Ended | undefined> {
    const { records, storage } = this.#parts;
    const { id } = ending;
    try {
      let removed = await records.remove(id, ending.known);
      const newer = removed || !ending.known ? undefined : await records.read(id);
      if (newer && onlyKnown) return undefined;
      if (newer) {
        ending.known = newer;
        removed = await records.remove(id);
      }
      return await this.#report(ending, removed);
    } catch (error) {
      const { known } = ending;
      if (known)
        this.#uncertain.set(id, ending, { group: storage.keys.scope, bytes: bytesOf(known.opened.sealed) });
      throw error;
    }
  }

  async #reportIfGone(ending: Ending): Promise<void> {
    const stored = await this.#parts.records.read(ending.id);
    if (!stored) return void (await this.#report(ending, undefined));
    ending.known = stored;
    throw new Error('The record is still there.');
  }

  /**
   * Several callers may find the record gone, and the one that claims the `ended` marker emits the event. If the store
   * cannot say who that is, each does: a doubled event is better than none.
   */
  async #report(
    { id, reason, revoke, known }: Ending,
    removed: SessionRecord | undefined,
  ): Promise<Ended | undefined> {
    const { emit, storage, revoker } = this.#parts;
    const record = removed ?? known?.record;
    if (!record) return undefined;
    this.#uncertain.delete(id);
    const isFirst = await claim(
      storage.store,
      storage.keys.of('ended', id),
      randomId(),
      LATE_DELETE_MS,
    ).catch(() => true);
    if (isFirst) emit({ type: 'logout', sessionId: id, sub: record.signIn.sub, reason });
    const revoked = revoke && (removed || isFirst) ? revoker.revoke(record, revoke) : Promise.resolve();
    if (isFirst) await postNotice(storage.store, id).catch(() => {});
    return { idToken: record.idToken, data: record.data, isFirst, revoked };
  }
}

/** Gives the revocations a moment, so that the tokens are normally dead when the caller goes on. */
export async function awaitRevocations(ended: (Ended | undefined)[]): Promise<void> {
  await within(Promise.all(ended.map((each) => each?.revoked)), LOGOUT_WAIT_MS, () => {});
}
