export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/**
 * Waits for `work`, but for `ms` at most: then `late` gives the result, or throws. Neither that nor
 * `signal` stops the work, which others may share.
 */
export function within<T, Late = never>(
  work: Promise<T>,
  ms: number,
  late: () => Late,
  signal?: AbortSignal | null,
): Promise<T | Late> {
  return new Promise((resolve, reject) => {
    const stop = () => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', abort);
    };
    const succeed = (value: T | Late) => {
      stop();
      resolve(value);
    };
    const fail = (error: unknown) => {
      stop();
      reject(error);
    };
    const abort = () => fail(signal?.reason);
    const timer = setTimeout(() => Promise.resolve().then(late).then(succeed, fail), ms);
    work.then(succeed, fail);
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
  });
}

/** Work under way, by key: whoever asks for a key that is running shares its result. */
export class SharedWork<T> {
  readonly #running = new Map<string, Promise<T>>();

  run(key: string, start: () => Promise<T>): Promise<T> {
    let work = this.#running.get(key);
    if (!work) {
      work = start().finally(() => this.#running.delete(key));
      this.#running.set(key, work);
    }
    return work;
  }
}

/** Work that may outlive its caller, and that a shutdown should wait for. */
export class Background {
  readonly #running = new Set<Promise<unknown>>();

  track<T>(work: Promise<T>): Promise<T> {
    const forget = () => this.#running.delete(work);
    this.#running.add(work);
    work.then(forget, forget);
    return work;
  }

  async settled(): Promise<void> {
    while (this.#running.size > 0) await Promise.allSettled(this.#running);
  }
}
