import { detached } from '../../support/quota.js';
import type { IdTokenClaims } from '../../verify/claims.js';
import type { SessionRecord } from './format.js';

const SWEEP_INTERVAL_MS = 30_000;
/** A full cache looks for room at every so many misses. */
const MISSES_PER_STEP = 16;

/** A sealed record together with its decrypted form. */
export interface OpenedRecord {
  /** The `Records` that opened it. Providers share the cache, but must not read each other's entries. */
  owner: symbol;
  id: string;
  key: string;
  cookie: string | undefined;
  sealed: string;
  record: SessionRecord;
  byOlderSecret: boolean;
  /** Filled in by the first reader that needs it. */
  view: { user: IdTokenClaims; data: object } | undefined;
  touchedAt: number;
  isRecent: boolean;
}

/** The sealed text, the record and the claims, as measured on the heap. */
const bytesOf = ({ sealed }: OpenedRecord) => 600 + 2.7 * sealed.length;

/**
 * Saves decrypting the same bytes again. It never saves the store read, so a logout in any process is seen at once.
 *
 * Eviction is the CLOCK algorithm, slowed down. With plain LRU, a crowd larger than the cache would push each record
 * out just before its next use. So a full cache admits few records, and only in place of ones that have not been used
 * recently.
 */
export class RecordCache {
  readonly #maxBytes: number;
  readonly #byId = new Map<string, OpenedRecord>();
  readonly #byCookie = new Map<string, OpenedRecord>();
  #hand = this.#byId.values();
  #bytes = 0;
  #misses = 0;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(maxBytes: number) {
    this.#maxBytes = maxBytes;
  }

  byId(id: string): OpenedRecord | undefined {
    return this.#byId.get(id);
  }

  byCookie(cookie: string): OpenedRecord | undefined {
    return this.#byCookie.get(cookie);
  }

  offer(opened: OpenedRecord, givenCookie: string | undefined): void {
    const cookie = givenCookie ?? this.#byId.get(opened.id)?.cookie;
    this.delete(opened.id);
    if (!this.#makeRoom(bytesOf(opened))) return;
    this.#bytes += bytesOf(opened);
    this.#byId.set(opened.id, opened);
    opened.cookie = cookie && detached(cookie);
    if (opened.cookie) this.#byCookie.set(opened.cookie, opened);
    this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS).unref();
  }

  delete(id: string): void {
    const opened = this.#byId.get(id);
    if (!opened) return;
    this.#bytes -= bytesOf(opened);
    this.#byId.delete(id);
    if (opened.cookie) this.#byCookie.delete(opened.cookie);
  }

  #makeRoom(bytes: number): boolean {
    const fits = () => this.#bytes + bytes <= this.#maxBytes;
    if (fits() || ++this.#misses % MISSES_PER_STEP !== 0) return fits();
    const { value: next } = this.#hand.next();
    if (next) this.#age(next);
    else this.#hand = this.#byId.values();
    return fits();
  }

  #age(opened: OpenedRecord): void {
    if (opened.isRecent) opened.isRecent = false;
    else this.delete(opened.id);
  }

  #sweep(): void {
    for (const opened of this.#byId.values()) this.#age(opened);
    this.#hand = this.#byId.values();
    if (this.#byId.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
