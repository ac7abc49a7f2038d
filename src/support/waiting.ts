import { setImmediate } from 'node:timers';

/** The longest delay that a timer can hold. */
export const NO_DEADLINE_MS = 2 ** 31 - 1;
/** A timer that is this late has slept through a pause of the process. */
const OVERDUE_MS = 250;
/** After a pause, timers run before the answers that came meanwhile are read. Those get this long. */
export const GRACE_MS = 1_000;

export function isOverdue(dueAt: number): boolean {
  return performance.now() - dueAt > OVERDUE_MS;
}

export function sleep(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms));
}

/** A sleep that does not keep the process alive. */
export function sleepUnreferenced(ms: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, ms).unref());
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
    const giveUp = () => Promise.resolve().then(late).then(succeed, fail);
    const dueAt = performance.now() + ms;
    let timer = setTimeout(() => {
      if (isOverdue(dueAt)) timer = setTimeout(giveUp, GRACE_MS);
      else giveUp();
    }, ms);
    work.then(succeed, fail);
    if (signal?.aborted) abort();
    else signal?.addEventListener('abort', abort);
  });
}

/** How one caller waits for shared work: for how long, and until which signal. */
export type Wait = <T>(work: Promise<T>) => Promise<T>;

/** Work under way, by key: whoever asks for a key that is running shares its result. */
export class SharedWork<T> {
  readonly #running = new Map<string, { work: Promise<T>; callers: { waiting: number } }>();

  has(key: string): boolean {
    return this.#running.has(key);
  }

  /** The work runs on when its callers leave. It can ask `isWanted` before a step that nobody would wait for. */
  async run(key: string, start: (isWanted: () => boolean) => Promise<T>, wait?: Wait): Promise<T> {
    let entry = this.#running.get(key);
    const callers = entry?.callers ?? { waiting: 0 };
    callers.waiting++;
    if (!entry) {
      entry = { callers, work: start(() => callers.waiting > 0).finally(() => this.#running.delete(key)) };
      this.#running.set(key, entry);
    }
    try {
      return await (wait ? wait(entry.work) : entry.work);
    } finally {
      callers.waiting--;
    }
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

let immediate: Promise<void> | undefined;

/**
 * Resolves at the next `setImmediate`. All callers in one turn of the event loop share the promise, and so go on
 * together.
 */
export function nextImmediate(): Promise<void> {
  immediate ??= new Promise<void>((resolve) => {
    // A fake timer in an app's tests would never fire, and so would stall every request.
    if (setImmediate(resolve)?.constructor.name !== 'Immediate') resolve();
  }).then(() => {
    immediate = undefined;
  });
  return immediate;
}
