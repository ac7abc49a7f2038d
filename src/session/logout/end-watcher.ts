import type { Store } from '../../stores/store.js';
import { Limiter } from '../../support/limiter.js';
import { sleepUnreferenced } from '../../support/waiting.js';
import { NOTICE_MS, noticedIds } from './notices.js';

const TICK_MS = 1_000;
/** A few sessions are simply read this often. */
const REREAD_MS = 2_000;
const ROUTINE_READS_PER_TICK = 100;
const URGENT_READS_PER_TICK = 5_000;

/** Gives when the session ends if it is not used again, or `undefined` if it has ended. */
export type ReadEnd = () => Promise<number | undefined>;

interface Watch {
  read: ReadEnd;
  readAt: number;
  /** When there is a reason to read it: at its expiry, or at once after a notice. */
  dueAt: number;
  waiters: Set<() => void>;
}

/**
 * `session.ended()`, for any number of sessions on one timer. Each second it looks for notices, and reads the sessions
 * that have one or are due to expire. An end that left no notice is found by reading all sessions in turn, slowly.
 */
export class EndWatcher {
  readonly #store: Store;
  readonly #limiter = new Limiter(16);
  /** In the order in which they were last read. */
  readonly #watches = new Map<string, Watch>();
  #isRunning = false;

  constructor(store: Store) {
    this.#store = store;
  }

  /** The session was there at `readAt`, and was then to end at `endsAt`. */
  watch(
    id: string,
    seen: { readAt: number; endsAt: number },
    read: ReadEnd,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const { readAt, endsAt } = seen;
      const mayHaveMissedNotice = Date.now() - readAt > NOTICE_MS / 2;
      const watch = this.#watches.get(id) ?? {
        read,
        readAt,
        dueAt: mayHaveMissedNotice ? 0 : endsAt,
        waiters: new Set(),
      };
      const ended = () => {
        signal?.removeEventListener('abort', abort);
        resolve();
      };
      const abort = () => {
        watch.waiters.delete(ended);
        if (watch.waiters.size === 0) this.#watches.delete(id);
        reject(signal?.reason);
      };
      signal?.addEventListener('abort', abort, { once: true });
      watch.waiters.add(ended);
      this.#watches.set(id, watch);
      if (!this.#isRunning) this.#run();
    });
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    while (this.#watches.size > 0) {
      await sleepUnreferenced(TICK_MS);
      // An outage ends no session. The reads stop at the first failure, and the next tick tries again.
      await this.#tick().catch(() => {});
    }
    this.#isRunning = false;
  }

  async #tick(): Promise<void> {
    if (this.#watches.size === 0) return;
    // On a cluster, the notices may be out of reach while sessions are not.
    for (const id of await noticedIds(this.#store).catch(() => [])) {
      const watch = this.#watches.get(id);
      if (watch) watch.dueAt = 0;
    }
    const now = Date.now();
    const [urgent, routine]: [string[], string[]] = [[], []];
    for (const [id, { dueAt, readAt }] of this.#watches) {
      if (dueAt <= now) urgent.push(id);
      else if (routine.length < ROUTINE_READS_PER_TICK && now - readAt >= REREAD_MS) routine.push(id);
    }
    await this.#limiter.map([...urgent.slice(0, URGENT_READS_PER_TICK), ...routine], (id) => this.#check(id));
  }

  async #check(id: string): Promise<void> {
    const watch = this.#watches.get(id);
    // Move it to the back of the map before reading, so that a session that cannot be read does not block the others.
    if (!watch || !this.#watches.delete(id)) return;
    this.#watches.set(id, watch);
    const endsAt = await watch.read();
    Object.assign(watch, { readAt: Date.now(), dueAt: endsAt });
    if (endsAt !== undefined) return;
    if (this.#watches.get(id) === watch) this.#watches.delete(id);
    for (const ended of watch.waiters) ended();
  }
}
