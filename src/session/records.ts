import { type Emit, reportAs } from '../events.js';
import { ExpiringMap } from '../expiring-map.js';
import { decodeRecord, encodeRecord, type SessionRecord } from './record.js';
import { MAX_WRITE_CONFLICTS, tooManyConflicts, type Vault } from './vault.js';

const CACHE_CAPACITY = 2_000;
const CACHE_MS = 30_000;
const MAX_TOUCH_INTERVAL_MS = 60_000;

export interface Lifetime {
  idleMs: number;
  maxAgeMs: number;
}

interface Opened {
  sealed: string;
  record: SessionRecord;
  byOlderSecret: boolean;
  touchedAt: number;
  expiresAt: number;
}

/** A record as one read found it. */
export interface Stored {
  id: string;
  record: SessionRecord;
  /** When the session ends if it is not used again. */
  endsAt: number;
  opened: Opened;
}

/** Session records in the store: sealing, lifetime and conditional writes. */
export class Records {
  readonly #vault: Vault;
  readonly #lifetime: Lifetime;
  readonly #emit: Emit;
  /** Saves opening the same bytes again. It never saves the read, so a logout anywhere is seen at once. */
  readonly #opened = new ExpiringMap<Opened>(CACHE_CAPACITY);

  constructor(vault: Vault, lifetime: Lifetime, emit: Emit) {
    this.#vault = vault;
    this.#lifetime = lifetime;
    this.#emit = emit;
  }

  async create(id: string, record: SessionRecord): Promise<void> {
    const { store, keys } = this.#vault;
    const { sub, sid } = record.signIn;
    const indexes = sid === undefined ? [keys.of('sub', sub)] : [keys.of('sub', sub), keys.of('sid', sid)];
    await store.add(
      keys.session(id),
      this.#seal(id, record),
      this.#endIfUsedNow(record) - Date.now(),
      indexes,
    );
  }

  async read(id: string): Promise<Stored | undefined> {
    const entry = await this.#vault.store.get(this.#vault.keys.session(id));
    const opened = entry && this.#open(id, entry.value);
    if (!opened) return undefined;
    const now = Date.now();
    const latestEnd = opened.record.createdAt + this.#lifetime.maxAgeMs;
    if (latestEnd <= now) return undefined;
    return { id, record: opened.record, endsAt: Math.min(now + entry.ttlMs, latestEnd), opened };
  }

  /**
   * Writes what `change` makes of the record, starting over if another write came between. `change` gives
   * `undefined` to leave it alone. The result is the record as it then stands; a missing one is never created.
   */
  async update(id: string, change: (record: SessionRecord) => SessionRecord | undefined) {
    const { store, keys } = this.#vault;
    for (let conflicts = 0; conflicts < MAX_WRITE_CONFLICTS; conflicts++) {
      const stored = await this.read(id);
      const changed = stored && change(stored.record);
      if (!changed) return stored?.record;
      if (await store.replace(keys.session(id), stored.opened.sealed, this.#seal(id, changed)))
        return changed;
    }
    throw tooManyConflicts();
  }

  /** Gives the record that it removed, which is the newest there was. With `only`, removes just that version. */
  async remove(id: string, only?: Stored): Promise<SessionRecord | undefined> {
    const sealed = await this.#vault.store.delete(this.#vault.keys.session(id), only?.opened.sealed);
    const record = sealed === undefined ? undefined : this.#open(id, sealed)?.record;
    this.#opened.delete(id);
    return record;
  }

  async find(index: 'sub' | 'sid', value: string): Promise<string[]> {
    const { store, keys } = this.#vault;
    return (await store.find(keys.of(index, value))).map((key) => keys.idOf(key));
  }

  /**
   * Slides the idle time, now and then and without waiting, and gives the session's end. Only the expiry is
   * written, so this cannot clash with a refresh. It also moves a record from an older secret to the newest.
   */
  keepAlive({ id, record, endsAt, opened }: Stored): number {
    const now = Date.now();
    const wanted = this.#endIfUsedNow(record);
    const interval = Math.min(MAX_TOUCH_INTERVAL_MS, this.#lifetime.idleMs / 20);
    const isDue = Math.abs(wanted - endsAt) >= interval || opened.byOlderSecret;
    if (!isDue || now - opened.touchedAt < interval) return endsAt;

    opened.touchedAt = now;
    const report = reportAs(this.#emit, 'store');
    this.#vault.store.touch(this.#vault.keys.session(id), wanted - now).catch(report);
    if (opened.byOlderSecret) this.update(id, (latest) => latest).catch(report);
    return wanted;
  }

  #endIfUsedNow(record: SessionRecord): number {
    return Math.min(Date.now() + this.#lifetime.idleMs, record.createdAt + this.#lifetime.maxAgeMs);
  }

  #seal(id: string, record: SessionRecord): string {
    return this.#vault.sealer.seal(this.#vault.keys.session(id), encodeRecord(record));
  }

  #open(id: string, sealed: string): Opened | undefined {
    const known = this.#opened.get(id);
    if (known?.sealed === sealed) return known;

    const plain = this.#vault.sealer.open(this.#vault.keys.session(id), sealed);
    const record = plain && decodeRecord(plain.value);
    if (!record) {
      // It stays in the store: a process with the right secret, or a newer version, can still use it.
      const message = 'A session record was altered, or sealed with a secret that "secret" does not list.';
      this.#emit({ type: 'warning', code: 'unreadable_session', message });
      return undefined;
    }
    const { byOlderSecret } = plain;
    const opened = {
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
