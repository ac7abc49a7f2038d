import { type Emit, reportAs } from '../../events.js';

const RETRY_INTERVAL_MS = 250;
/** After `close()`, a store that stays down cannot hold up the shutdown for longer than this. */
export const CLOSING_PATIENCE_MS = 30_000;

/** Repeats store writes that must not be lost, because the provider has already acted. */
export class WriteRetrier {
  readonly #emit: Emit;
  readonly #patienceMs: number;
  readonly #pending = new Map<NodeJS.Timeout, string>();
  #closedAt = Number.POSITIVE_INFINITY;

  /** `patienceMs` is the longest that an untouched record lives: after that there is nothing left to write to. */
  constructor(emit: Emit, patienceMs: number) {
    this.#emit = emit;
    this.#patienceMs = patienceMs;
  }

  /** Attempts overlap, so that one that hangs does not delay the next. `write` must be safe to repeat. */
  run<T>(id: string, write: () => Promise<T>): Promise<T> {
    const started = Date.now();
    let reported = false;
    let [succeed, fail] = [(_value: T) => {}, (_error: unknown) => {}];
    const done = new Promise<T>((resolve, reject) => {
      [succeed, fail] = [resolve, reject];
    });
    const failed = (error: unknown) => {
      if (!reported) reportAs(this.#emit, 'store')(error);
      reported = true;
      const closingEnd = Math.max(started, this.#closedAt) + CLOSING_PATIENCE_MS;
      if (Date.now() > Math.min(started + this.#patienceMs, closingEnd)) fail(error);
    };
    const attempt = () => write().then(succeed, failed);
    const timer = setInterval(attempt, RETRY_INTERVAL_MS);
    this.#pending.set(timer, id);
    attempt();
    return done.finally(() => {
      clearInterval(timer);
      this.#pending.delete(timer);
    });
  }

  get size(): number {
    return this.#pending.size;
  }

  isPending(id: string): boolean {
    return [...this.#pending.values()].includes(id);
  }

  /** Gives the function to call when the shutdown has stopped waiting. Writes that are left no longer hold the process. */
  close(): () => void {
    this.#closedAt = Math.min(this.#closedAt, Date.now());
    return () => {
      for (const timer of this.#pending.keys()) timer.unref();
      this.#closedAt = Number.POSITIVE_INFINITY;
    };
  }
}
