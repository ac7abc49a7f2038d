/**
 * Limits a process's requests to one server. This file queues them by priority. `concurrency-limit.ts` says how many
 * may be in flight, and `circuit-breaker.ts` pauses or paces them while the server is down or answers 429.
 */

import { CircuitBreaker, type Outcome } from './circuit-breaker.js';
import { ConcurrencyLimit } from './concurrency-limit.js';

/** How long work that is not urgent waits for a breaker to close. */
const SOON_MS = 2_000;

/** Permission to send one request. Only the first `release` counts. Without an outcome, nothing was sent. */
export interface Permit {
  release: (outcome?: Outcome) => void;
}

export type Priority = 'urgent' | 'normal';

interface Waiter {
  isWanted(): boolean;
  admit(permit: Permit): void;
  refuse(error: Error): void;
}

interface Lane {
  concurrency: ConcurrencyLimit;
  queue: Set<Waiter>;
}

/**
 * Admits requests to one server, for a whole process. Urgent ones go first and have a cap of their own. Whoever cannot
 * be served soon is refused at once, and those who wait cost nothing.
 */
export class Throttle {
  readonly #breaker = new CircuitBreaker();
  readonly #urgent: Lane;
  readonly #normal: Lane;
  readonly #patienceMs: number;
  readonly #refusal: (retryAfter: number) => Error;
  #timer: NodeJS.Timeout | undefined;

  /** `patienceMs` is how long callers wait in all. `refusal` is given the seconds after which to try again. */
  constructor(patienceMs: number, refusal: (retryAfter: number) => Error) {
    this.#urgent = { concurrency: new ConcurrencyLimit(patienceMs / 2), queue: new Set() };
    this.#normal = { concurrency: new ConcurrencyLimit(patienceMs / 2), queue: new Set() };
    this.#patienceMs = patienceMs;
    this.#refusal = refusal;
  }

  get queued(): number {
    return this.#urgent.queue.size + this.#normal.queue.size;
  }

  get isHealthy(): boolean {
    const isStalled = this.#urgent.concurrency.isStalled || this.#normal.concurrency.isStalled;
    return !isStalled && !this.#breaker.isDown && this.#breaker.openForMs === 0;
  }

  /** A waiter for which `isWanted` has become false is refused when its turn comes. */
  acquire(priority: Priority, isWanted: () => boolean = () => true): Promise<Permit> {
    const lane = priority === 'urgent' ? this.#urgent : this.#normal;
    return new Promise((admit, refuse) => {
      if (lane.queue.size >= this.#room(lane)) return refuse(this.#refused());
      lane.queue.add({ isWanted, admit, refuse });
      this.#advance();
    });
  }

  /** While the breaker is open, how many can still be served in time. */
  #room(lane: Lane): number {
    const { openForMs, gapMs } = this.#breaker;
    const isUrgent = lane === this.#urgent;
    if (openForMs > Math.min(this.#patienceMs / 2, isUrgent ? openForMs : SOON_MS)) return 0;
    return openForMs === 0 || isUrgent ? Number.POSITIVE_INFINITY : (this.#patienceMs - openForMs) / gapMs;
  }

  #advance(): void {
    clearTimeout(this.#timer);
    const ms = Math.min(this.#serve(this.#urgent), this.#serve(this.#normal));
    this.#timer = Number.isFinite(ms) ? setTimeout(() => this.#advance(), ms) : undefined;
  }

  /** Admits as many waiters as it can, and gives the milliseconds until it should look again. */
  #serve(lane: Lane): number {
    const { concurrency, queue } = lane;
    const breaker = this.#breaker;
    for (const waiter of queue) {
      const delay = lane === this.#urgent ? breaker.openForMs : breaker.pacedDelayMs;
      const hasRoom = concurrency.hasRoom(breaker.isProbing);
      const isWanted = waiter.isWanted();
      if (isWanted && delay > 0) return delay;
      if (isWanted && !hasRoom && concurrency.stallsInMs > 0) return concurrency.stallsInMs;
      queue.delete(waiter);
      if (isWanted && hasRoom) waiter.admit(this.#permit(lane));
      else waiter.refuse(this.#refused());
    }
    return Number.POSITIVE_INFINITY;
  }

  #permit({ concurrency, queue }: Lane): Permit {
    let free: ReturnType<ConcurrencyLimit['take']> | undefined = concurrency.take();
    this.#breaker.started();
    return {
      release: (outcome) => {
        if (!free) return;
        free(outcome, queue.size > 0);
        free = undefined;
        if (outcome) this.#breaker.record(outcome);
        if (outcome && outcome.result !== 'answered' && this.#breaker.openForMs > 0) this.#shed();
        this.#advance();
      },
    };
  }

  #shed(): void {
    for (const lane of [this.#urgent, this.#normal]) {
      let room = this.#breaker.isDown ? 0 : this.#room(lane);
      lane.concurrency.reset();
      for (const waiter of lane.queue) {
        if (waiter.isWanted() && room-- > 0) continue;
        lane.queue.delete(waiter);
        waiter.refuse(this.#refused());
      }
    }
  }

  #refused(): Error {
    return this.#refusal(Math.max(1, Math.ceil(this.#breaker.openForMs / 1000)));
  }
}
