import { type Emit, reportAs, timed } from '../events.js';
import { SharedWork } from '../support/waiting.js';

const FRESH_MS = 10 * 60_000;
const RETRY_MS = 1_000;

/** A remote document: loaded on first use, renewed in the background, and kept through an outage. */
export class Cached<T> {
  readonly #load: () => Promise<T>;
  readonly #maxAgeMs: number;
  readonly #emit: Emit;
  readonly #loading = new SharedWork<T>();
  #copy: { value: T; loadedAt: number } | undefined;
  #failure: { error: unknown; at: number } | undefined;

  constructor(load: () => Promise<T>, maxAgeMs: number, emit: Emit) {
    this.#load = load;
    this.#maxAgeMs = maxAgeMs;
    this.#emit = emit;
  }

  /** Waits only when there is no copy, or the last good one is older than `maxAgeMs`. */
  get(): T | Promise<T> {
    if (!this.#copy) return this.reload();
    const age = Date.now() - this.#copy.loadedAt;
    if (age > this.#maxAgeMs) return this.reload();
    if (age > FRESH_MS) this.reload().catch(() => {});
    return this.#copy.value;
  }

  reload(): Promise<T> {
    return this.#loading.run('', async () => {
      if (this.#failure && Date.now() - this.#failure.at < RETRY_MS) throw this.#failure.error;
      const report = reportAs(timed(this.#emit), 'discovery');
      try {
        this.#copy = { value: await this.#load(), loadedAt: Date.now() };
        this.#failure = undefined;
        return this.#copy.value;
      } catch (error) {
        this.#failure = { error, at: Date.now() };
        report(error);
        throw error;
      }
    });
  }
}
