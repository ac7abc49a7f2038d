import { type Emit, reportAs } from '../../events.js';
import { StoreLacksRights } from '../../stores/guarded.js';
import type { Store } from '../../stores/store.js';
import { randomId } from '../../support/random.js';

const PROBE_TTL_MS = 5_000;

/** Whether the store can do what sessions need. A store that reads may still lack the right to do the rest. */
export class StoreProbe {
  readonly #store: Store;
  readonly #emit: Emit;
  #isProven = false;

  constructor(store: Store, emit: Emit) {
    this.#store = store;
    this.#emit = emit;
  }

  /** Rejects, with an event that has the reason. */
  async run(): Promise<void> {
    const report = reportAs(this.#emit, 'store');
    try {
      await this.#read();
    } catch (error) {
      report(error);
      throw error;
    }
    if (this.#isProven) return;
    try {
      await this.#useEveryMethod();
      this.#isProven = true;
    } catch (error) {
      report(error);
      if (error instanceof StoreLacksRights) throw error;
    }
  }

  /**
   * The store is healthy if this succeeds and it has not refused a right. A failed write does not count, since a full
   * store still serves those who are signed in.
   */
  async #read(): Promise<void> {
    await Promise.all([this.#store.get('health'), this.#store.touch('health', PROBE_TTL_MS)]);
  }

  async #useEveryMethod(): Promise<void> {
    const store = this.#store;
    const [key, index] = [`health:${randomId()}`, 'health:index'];
    await store.add(key, '', PROBE_TTL_MS, [index]);
    await Promise.all([
      store.get(key),
      store.find(index),
      store.replace(key, '', ''),
      store.touch(key, PROBE_TTL_MS),
    ]);
    await store.delete(key);
  }
}
