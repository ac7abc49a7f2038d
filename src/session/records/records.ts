/**
 * What is stored. This file reads and writes session records, always by a conditional write. `format.ts` defines a
 * record, `keyspace.ts` names its key, and `sealer.ts` encrypts it. `cache.ts` saves decrypting the same bytes twice,
 * and `data.ts` handles the app's own JSON in a record.
 */

import { type Emit, reportAs } from '../../events.js';
import { sleep } from '../../support/waiting.js';
import type { OpenedRecord, RecordCache } from './cache.js';
import { decodeRecord, encodeRecord, type SessionRecord } from './format.js';
import { nameIn } from './keyspace.js';
import { MAX_WRITE_CONFLICTS, type Storage, tooManyConflicts } from './storage.js';

const MAX_TOUCH_INTERVAL_MS = 60_000;

export interface Lifetime {
  idleMs: number;
  maxAgeMs: number;
}

/** A record as one read found it. */
export interface StoredRecord {
  id: string;
  record: SessionRecord;
  readAt: number;
  /** When the session ends if it is not used again. */
  endsAt: number;
  opened: OpenedRecord;
}

type Change = (record: SessionRecord) => SessionRecord | undefined | Promise<SessionRecord | undefined>;

/** Session records in the store: sealing, lifetime and conditional writes. */
export class Records {
  readonly #storage: Storage;
  readonly #lifetime: Lifetime;
  readonly #emit: Emit;
  readonly #cache: RecordCache;
  readonly #owner = Symbol();

  constructor(storage: Storage, cache: RecordCache, lifetime: Lifetime, emit: Emit) {
    this.#storage = storage;
    this.#cache = cache;
    this.#lifetime = lifetime;
    this.#emit = emit;
  }

  async create(id: string, record: SessionRecord): Promise<void> {
    const { store, keys } = this.#storage;
    const { sub, sid } = record.signIn;
    const indexes = [
      ...keys.indexesToWrite('sub', sub),
      ...(sid === undefined ? [] : keys.indexesToWrite('sid', sid)),
    ];
    const ttlMs = Math.min(this.#lifetime.idleMs, this.#lifetime.maxAgeMs);
    const key = keys.session(id);
    await store.add(key, this.#seal(key, record), ttlMs, indexes);
  }

  read(id: string): Promise<StoredRecord | undefined> {
    return this.#read(id, this.#ours(this.#cache.byId(id)), undefined);
  }

  readByCookie(cookie: string): Promise<StoredRecord | undefined> {
    const known = this.#ours(this.#cache.byCookie(cookie));
    return this.#read(known?.id ?? this.#storage.keys.sessionId(cookie), known, cookie);
  }

  /**
   * Writes what `change` makes of the record, starting over if another write came between. `change` gives
   * `undefined` to leave it alone. The result is the record as it then stands; a missing one is never created.
   * With `givesWay` it pauses after a conflict, so that many such writes cannot starve a refresh.
   */
  async update(id: string, change: Change, { givesWay = false } = {}) {
    let written: string | undefined;
    for (let conflicts = 0; conflicts < MAX_WRITE_CONFLICTS * (givesWay ? 10 : 1); conflicts++) {
      if (givesWay && conflicts > 0) await sleep(Math.random() * Math.min(2 * conflicts, 20));
      const stored = await this.read(id);
      // A driver that lost the reply sends the write again, and then reports a conflict with our own change.
      if (stored && stored.opened.sealed === written) return stored.record;
      const changed = stored && (await change(stored.record));
      if (!changed) return stored?.record;
      const { key, sealed } = stored.opened;
      written = this.#seal(key, changed);
      if (await this.#storage.store.replace(key, sealed, written)) return changed;
    }
    throw tooManyConflicts();
  }

  /** Gives the record that it removed, which is the newest there was. With `only`, removes just that version. */
  async remove(id: string, only?: StoredRecord): Promise<SessionRecord | undefined> {
    const key = this.#storage.keys.session(id);
    const sealed = await this.#storage.store.delete(key, only?.opened.sealed);
    const record = sealed === undefined ? undefined : this.#open(id, key, sealed, only?.opened)?.record;
    this.#cache.delete(id);
    return record;
  }

  /** Gives the ids of our sessions, and the app's other names for this client under which there are some too. */
  async find(
    index: 'sub' | 'sid',
    value: string,
  ): Promise<{ ids: string[]; otherNames: (string | undefined)[] }> {
    const { store, keys } = this.#storage;
    const found = await Promise.all(keys.indexesToSearch(index, value).map((each) => store.find(each)));
    const all = [...new Set(found.flat())].map((key) => keys.idOf(key));
    const others = all.filter((id) => !keys.isOurs(id));
    return { ids: all.filter((id) => keys.isOurs(id)), otherNames: [...new Set(others.map(nameIn))] };
  }

  /**
   * Slides the idle time, now and then and without waiting, and gives the session's end. Only the expiry is
   * written, so this cannot clash with a refresh. It also moves a record from an older secret to the newest.
   */
  keepAlive({ id, record, readAt: now, endsAt, opened }: StoredRecord): number {
    const wanted = Math.min(now + this.#lifetime.idleMs, record.createdAt + this.#lifetime.maxAgeMs);
    const interval = Math.min(MAX_TOUCH_INTERVAL_MS, this.#lifetime.idleMs / 20);
    const isDue = Math.abs(wanted - endsAt) >= interval || opened.byOlderSecret;
    if (!isDue || now - opened.touchedAt < interval) return endsAt;

    opened.touchedAt = now;
    const report = reportAs(this.#emit, 'store');
    this.#storage.store.touch(opened.key, wanted - now).catch(report);
    if (opened.byOlderSecret) this.update(id, (latest) => latest).catch(report);
    return wanted;
  }

  #seal(key: string, record: SessionRecord): string {
    return this.#storage.sealer.seal(key, encodeRecord(record));
  }

  #ours(opened: OpenedRecord | undefined): OpenedRecord | undefined {
    return opened?.owner === this.#owner ? opened : undefined;
  }

  #read(
    id: string,
    known: OpenedRecord | undefined,
    cookie: string | undefined,
  ): Promise<StoredRecord | undefined> {
    const key = known?.key ?? this.#storage.keys.session(id);
    return this.#storage.store.get(key).then((entry) => {
      // Requests that arrive together all miss, and the first to be answered opens the record for the rest.
      const cached = known?.sealed === entry?.value ? known : this.#ours(this.#cache.byId(id));
      const opened = entry && this.#open(id, key, entry.value, cached);
      if (!opened) return undefined;
      if (opened !== cached || (cookie && !opened.cookie)) this.#cache.offer(opened, cookie);
      opened.isRecent = true;
      const readAt = Date.now();
      const { record } = opened;
      const latestEnd = record.createdAt + this.#lifetime.maxAgeMs;
      if (latestEnd <= readAt) return undefined;
      return { id, record, readAt, endsAt: Math.min(readAt + entry.ttlMs, latestEnd), opened };
    });
  }

  #open(id: string, key: string, sealed: string, known: OpenedRecord | undefined): OpenedRecord | undefined {
    if (known?.sealed === sealed) return known;
    const plain = this.#storage.sealer.open(key, sealed);
    const record = plain && decodeRecord(plain.value);
    if (!record) {
      // It stays in the store: a process with the right secret, or a newer version, can still use it.
      const message = 'A session record was altered, or sealed with a secret that "secret" does not list.';
      this.#emit({ type: 'warning', code: 'unreadable_session', message });
      return undefined;
    }
    const { byOlderSecret } = plain;
    const touchedAt = known?.touchedAt ?? 0;
    const owner = this.#owner;
    return {
      owner,
      id,
      key,
      cookie: undefined,
      sealed,
      record,
      byOlderSecret,
      view: undefined,
      touchedAt,
      isRecent: true,
    };
  }
}
