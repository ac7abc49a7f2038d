import type { Outcome } from './circuit-breaker.js';

const MIN = 8;
const MAX = 64;
const PROBE_INTERVAL_MS = 5_000;

/**
 * A cap on requests in flight. It starts low, so that a server that stalls catches few, and rises only while the
 * server keeps answering and others are waiting.
 */
export class ConcurrencyLimit {
  readonly #stallMs: number;
  readonly #inFlight = new Set<{ startedAt: number }>();
  #limit = MIN;
  #lastProgress = 0;
  #lastStart = 0;

  constructor(stallMs: number) {
    this.#stallMs = stallMs;
  }

  /** How long until a cap that is full counts as stalled. */
  get stallsInMs(): number {
    return Math.max(0, this.#lastProgress + this.#stallMs - Date.now());
  }

  get isStalled(): boolean {
    return this.#inFlight.size >= MIN && this.stallsInMs === 0;
  }

  /** Requests that hang may never be answered though the server is back, so now and then one more may try. */
  hasRoom(oneAtATime: boolean): boolean {
    if (this.#inFlight.size + 1 <= (oneAtATime ? 1 : this.#limit)) return true;
    return this.stallsInMs === 0 && Date.now() - this.#lastStart >= PROBE_INTERVAL_MS;
  }

  /** Gives the function that frees the place. */
  take(): (outcome: Outcome | undefined, othersWait: boolean) => void {
    const request = { startedAt: Date.now() };
    if (this.#inFlight.size === 0) this.#lastProgress = request.startedAt;
    this.#lastStart = request.startedAt;
    this.#inFlight.add(request);
    return (outcome, othersWait) => {
      this.#inFlight.delete(request);
      if (!othersWait) this.#limit = Math.max(MIN, Math.min(this.#limit, this.#inFlight.size + 1));
      if (!outcome || outcome.result === 'answered') this.#lastProgress = Date.now();
      if (outcome?.result !== 'answered') return;
      if (othersWait) this.#limit = Math.min(MAX, this.#limit + 0.5);
      // One that began long before this one, and is still unanswered, is lost and must not hold a place.
      for (const other of this.#inFlight) {
        if (request.startedAt - other.startedAt < PROBE_INTERVAL_MS) break;
        this.#inFlight.delete(other);
      }
    };
  }

  reset(): void {
    this.#limit = MIN;
  }
}
