import { type Emit, reportAs } from '../../events.js';
import { ExpiringMap } from '../../support/expiring-map.js';
import type { IdTokenClaims } from '../../verify/claims.js';
import { decodeRecord, encodeRecord, type SessionRecord } from './format.js';
import { MAX_WRITE_CONFLICTS, type Storage, tooManyConflicts } from './storage.js';

export const CACHE_CAPACITY = 2_000;
const CACHE_MS = 30_000;
const MAX_TOUCH_INTERVAL_MS = 60_000;

export interface Lifetime {
  idleMs: number;
  maxAgeMs: number;
}

/** A record's bytes, with what was made of them. */
export interface Opened {
  id: string;
  key: string;
  sealed: string;
  record: SessionRecord;
  latestEnd: number;
  byOlderSecret: boolean;
  /** Filled in by the first reader that needs it. */
  user: IdTokenClaims | undefined;
  touchedAt: number;
  expiresAt: number;
}

/** A record as one read found it. */
export interface Stored {
  id: string;
  record: SessionRecord;
  readAt: number;
  /** When the session ends if it is not used again. */
  endsAt: number;
  opened: Opened;
}

type Change = (record: SessionRecord) => SessionRecord | undefined | Promise<SessionRecord | undefined>;

/** Session records in the store: sealing, lifetime and conditional writes. */
export class Records {
  readonly #storage: Storage;
  readonly #lifetime: Lifetime;
  readonly #emit: Emit;
  /** Saves opening the same bytes again. It never saves the read, so a logout anywhere is seen at once. */
  readonly #opened = new ExpiringMap<Opened>(CACHE_CAPACITY);

  constructor(storage: Storage, lifetime: Lifetime, emit: Emit) {
    this.#storage = storage;
    this.#lifetime = lifetime;
    this.#emit = emit;
  }

  async create(id: string, record: SessionRecord): Promise<void> {
    const { store, keys } = this.#storage;
    const { sub, sid } = record.signIn;
    const indexes = sid === undefined ? [keys.of('sub', sub)] : [keys.of('sub', sub), keys.of('sid', sid)];
    const ttlMs = Math.min(this.#lifetime.idleMs, this.#lifetime.maxAgeMs);
    const key = keys.session(id);
    await store.add(key, this.#seal(key, record), ttlMs, indexes);
  }

  read(id: string, known = this.#opened.get(id)): Promise<Stored | undefined> {
    return this.#storage.store.get(known?.key ?? this.#storage.keys.session(id)).then((entry) => {
      const opened = entry && (known?.sealed === entry.value ? known : this.#open(id, entry.value));
      if (!opened) return undefined;
      const readAt = Date.now();
      const { record, latestEnd } = opened;
      if (latestEnd <= readAt) return undefined;
      return { id, record, readAt, endsAt: Math.min(readAt + entry.ttlMs, latestEnd), opened };
    });
  }

  /**
   * Writes what `change` makes of the record, starting over if another write came between. `change` gives
   * `undefined` to leave it alone. The result is the record as it then stands; a missing one is never created.
   */
  async update(id: string, change: Change) {
    for (let conflicts = 0; conflicts < MAX_WRITE_CONFLICTS; conflicts++) {
      const stored = await this.read(id);
      const changed = stored && (await change(stored.record));
      if (!changed) return stored?.record;
      const { key, sealed } = stored.opened;
      if (await this.#storage.store.replace(key, sealed, this.#seal(key, changed))) return changed;
    }
    throw tooManyConflicts();
  }

  /** Gives the record that it removed, which is the newest there was. With `only`, removes just that version. */
  async remove(id: string, only?: Stored): Promise<SessionRecord | undefined> {
    const sealed = await this.#storage.store.delete(this.#storage.keys.session(id), only?.opened.sealed);
    const record = sealed === undefined ? undefined : this.#open(id, sealed)?.record;
    this.#opened.delete(id);
    return record;
  }

  async find(index: 'sub' | 'sid', value: string): Promise<string[]> {
    const { store, keys } = this.#storage;
    return (await store.find(keys.of(index, value))).map((key) => keys.idOf(key));
  }

  /**
   * Slides the idle time, now and then and without waiting, and gives the session's end. Only the expiry is
   * written, so this cannot clash with a refresh. It also moves a record from an older secret to the newest.
   */
  keepAlive({ id, readAt: now, endsAt, opened }: Stored): number {
    const wanted = Math.min(now + this.#lifetime.idleMs, opened.latestEnd);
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

  #open(id: string, sealed: string): Opened | undefined {
    const known = this.#opened.get(id);
    if (known?.sealed === sealed) return known;

    const key = this.#storage.keys.session(id);
    const plain = this.#storage.sealer.open(key, sealed);
    const record = plain && decodeRecord(plain.value);
    if (!record) {
      // It stays in the store: a process with the right secret, or a newer version, can still use it.
      const message = 'A session record was altered, or sealed with a secret that "secret" does not list.';
      this.#emit({ type: 'warning', code: 'unreadable_session', message });
      return undefined;
    }
    const { byOlderSecret } = plain;
    const opened = {
      id,
      key,
      latestEnd: record.createdAt + this.#lifetime.maxAgeMs,
      user: undefined,
      sealed,
      record,
      byOlderSecret,
      touchedAt: known?.touchedAt ?? 0,
      expiresAt: Date.now() + CACHE_MS,
    };
    this.#opened.set(id, opened);
    return opened;
  }
}
