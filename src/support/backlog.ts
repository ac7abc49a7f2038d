import { type Background, sleepUnreferenced } from './waiting.js';

const FIRST_DELAY_MS = 100;
const BATCH = 8;

interface Limits {
  capacity: number;
  /** How long a job is tried. */
  patienceMs: number;
  longestDelayMs: number;
  /** For a shutdown to wait on. */
  background: Background;
}

/**
 * Jobs that met an outage, and are tried again until they succeed. However many there are, an outage costs one try
 * after each delay. They do not keep the process alive.
 */
export class Backlog<Job> {
  readonly #jobs = new Map<string, { job: Job; until: number }>();
  readonly #run: (job: Job) => Promise<unknown>;
  readonly #limits: Limits;
  #working: Promise<void> | undefined;

  /** `run` rejects if the job is to be tried again. */
  constructor(run: (job: Job) => Promise<unknown>, limits: Limits) {
    this.#run = run;
    this.#limits = limits;
  }

  get size(): number {
    return this.#jobs.size;
  }

  get(key: string): Job | undefined {
    return this.#jobs.get(key)?.job;
  }

  /** Takes the place of any job with that key. A backlog that is full takes no other. */
  set(key: string, job: Job): void {
    if (this.#jobs.size >= this.#limits.capacity && !this.#jobs.has(key)) return;
    this.#jobs.set(key, { job, until: Date.now() + this.#limits.patienceMs });
    this.#working ??= this.#limits.background.track(this.#work());
  }

  delete(key: string): void {
    this.#jobs.delete(key);
  }

  async #work(): Promise<void> {
    for (let delay = FIRST_DELAY_MS; this.#jobs.size > 0; delay *= 2) {
      delay = Math.min(delay, this.#limits.longestDelayMs);
      await sleepUnreferenced(delay * (1 - Math.random() / 4));
      for (const [key, { until }] of this.#jobs) if (until < Date.now()) this.#jobs.delete(key);
      for (let count = 1; await this.#tryOldest(count); count = BATCH) delay = FIRST_DELAY_MS / 2;
    }
    this.#working = undefined;
  }

  /** Gives whether any succeeded. One that fails goes to the back. */
  async #tryOldest(count: number): Promise<boolean> {
    const tries: Promise<boolean>[] = [];
    for (const [key, entry] of this.#jobs) {
      const finish = (isDone: boolean) => {
        if (this.#jobs.get(key) === entry && this.#jobs.delete(key) && !isDone) this.#jobs.set(key, entry);
        return isDone;
      };
      if (
        tries.push(
          this.#run(entry.job).then(
            () => finish(true),
            () => finish(false),
          ),
        ) === count
      )
        break;
    }
    return (await Promise.all(tries)).includes(true);
  }
}
