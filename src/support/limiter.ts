import { setImmediate } from 'node:timers/promises';

/** After this many tasks in a row, other requests get the event loop, even from tasks that never wait. */
const YIELD_EVERY = 20;

/** Runs at most `width` tasks at a time, in the order in which they came. */
export class Limiter {
  readonly #width: number;
  readonly #waiting = new Set<() => void>();
  #running = 0;

  constructor(width: number) {
    this.#width = width;
  }

  async run<T>(task: () => Promise<T>): Promise<T> {
    if (this.#running < this.#width) this.#running++;
    else await new Promise<void>((resolve) => this.#waiting.add(resolve));
    try {
      return await task();
    } finally {
      const [next] = this.#waiting;
      if (next && this.#waiting.delete(next)) next();
      else this.#running--;
    }
  }

  /** Queues only `width` at a time, so that a long list does not hold up a short one. It stops at a failure. */
  async map<Item, Result>(items: readonly Item[], task: (item: Item) => Promise<Result>): Promise<Result[]> {
    const results: Result[] = [];
    const remaining = items.entries();
    let hasFailed = false;
    const work = async () => {
      for (const [index, item] of remaining) {
        if (hasFailed) return;
        results[index] = await this.run(() => task(item));
        if (index % YIELD_EVERY >= YIELD_EVERY - this.#width) await setImmediate();
      }
    };
    try {
      await Promise.all(Array.from({ length: Math.min(this.#width, items.length) }, work));
    } catch (error) {
      hasFailed = true;
      throw error;
    }
    return results;
  }
}
