const FAILURES_TO_OPEN = 5;
const PAUSE_MS = 1_000;
/** A long `Retry-After` may be about one user alone, so all wait only this long, and then one request probes. */
const MAX_PAUSE_MS = 4_000;
/** After a first 429, requests are paced to at least this many a second. */
const SLOWEST_FIRST_RATE = 10;
const MAX_GAP_MS = 1_000;
const FORGET_PACE_MS = 10_000;

/** How a server took one request. A refusal of the request itself is an answer like any other. */
export interface Outcome {
  result: 'answered' | 'too many' | 'failed';
  retryAfterMs?: number;
}

/** Decides when a server may be asked next: not while it is down or has said to wait, and no faster than it allows. */
export class CircuitBreaker {
  #openUntil = 0;
  #jitterMs = 0;
  #failures = 0;
  #isCutShort = false;
  #gapMs = 0;
  #lastStart = 0;
  #lastRefusal = 0;
  #answers = { since: 0, count: 0, before: 0 };

  /** The server has failed several times in a row. */
  get isDown(): boolean {
    return this.#failures >= FAILURES_TO_OPEN;
  }

  /** Requests go one at a time until one is answered. */
  get isProbing(): boolean {
    return this.isDown || this.#isCutShort;
  }

  get openForMs(): number {
    return Math.max(0, this.#openUntil - Date.now());
  }

  /** The time between two requests, while the server is limiting their rate. */
  get gapMs(): number {
    return Date.now() < Math.max(this.#lastRefusal + FORGET_PACE_MS, this.#openUntil) ? this.#gapMs : 0;
  }

  /** For work that can wait. The jitter keeps processes from coming back together, and lets urgent work go first. */
  get pacedDelayMs(): number {
    const { gapMs } = this;
    return Math.max(
      0,
      Math.max(this.#openUntil + this.#jitterMs, gapMs && this.#lastStart + gapMs) - Date.now(),
    );
  }

  started(): void {
    this.#lastStart = Date.now();
  }

  record({ result, retryAfterMs }: Outcome): void {
    const now = Date.now();
    const { since, count } = this.#answers;
    if (now - since >= 1_000)
      this.#answers = { since: now, count: 0, before: now - since < 2_000 ? count : 0 };
    this.#failures = result === 'failed' ? this.#failures + 1 : 0;
    if (result === 'answered') {
      this.#answers.count++;
      if (now >= this.#openUntil) this.#isCutShort = false;
      this.#gapMs *= 0.97;
      return;
    }
    // Requests that were in flight together are refused together, which counts once.
    if (result === 'too many' && now >= this.#openUntil) {
      const rate = Math.max(SLOWEST_FIRST_RATE, this.#answers.count, this.#answers.before);
      this.#gapMs = Math.min(MAX_GAP_MS, Math.max(1.5 * this.gapMs, 1_000 / rate));
      this.#lastRefusal = now;
    }
    const pauseMs = retryAfterMs ?? (result === 'too many' || this.isDown ? PAUSE_MS : 0);
    if (pauseMs === 0) return;
    this.#openUntil = Math.max(this.#openUntil, now + Math.min(pauseMs, MAX_PAUSE_MS));
    this.#isCutShort ||= pauseMs > MAX_PAUSE_MS;
    this.#jitterMs = (0.05 + 0.25 * Math.random()) * PAUSE_MS;
  }
}
