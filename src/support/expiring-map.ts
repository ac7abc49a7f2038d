const SWEEP_INTERVAL_MS = 5_000;

/** A map of at most `capacity` values that expire. When full, it drops the one that was set first. */
export class ExpiringMap<Value extends { expiresAt: number }> {
  readonly #values = new Map<string, Value>();
  readonly #capacity: number;
  readonly #onRemove: ((key: string, value: Value) => void) | undefined;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(capacity: number, onRemove?: (key: string, value: Value) => void) {
    this.#capacity = capacity;
    this.#onRemove = onRemove;
  }

  get isFull(): boolean {
    return this.#values.size >= this.#capacity;
  }

  get(key: string): Value | undefined {
    const value = this.#values.get(key);
    return value && value.expiresAt > Date.now() ? value : undefined;
  }

  set(key: string, value: Value): void {
    this.delete(key);
    if (this.isFull) {
      const [oldest] = this.#values.keys();
      if (oldest !== undefined) this.delete(oldest);
    }
    this.#values.set(key, value);
    this.#sweeper ??= setInterval(() => this.#sweep(), SWEEP_INTERVAL_MS).unref();
  }

  delete(key: string): void {
    const value = this.#values.get(key);
    if (!value) return;
    this.#values.delete(key);
    this.#onRemove?.(key, value);
  }

  #sweep(): void {
    const now = Date.now();
    this.#values.forEach((value, key) => {
      if (value.expiresAt <= now) this.delete(key);
    });
    if (this.#values.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
  }
}
