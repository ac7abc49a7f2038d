import { isDate } from 'node:util/types';
import { expect, vi } from 'vitest';

export { setTimeout as sleep } from 'node:timers/promises';

/** Moves the calendar forward, for library and mock alike. It keeps ticking, and timers are untouched. */
export function advance(seconds) {
  const Earlier = Date;
  class Later extends Earlier {
    static now = () => Earlier.now() + seconds * 1000;
    static [Symbol.hasInstance] = (value) => isDate(value);
    constructor(...args) {
      super(...(args.length > 0 ? args : [Later.now()]));
    }
  }
  vi.stubGlobal('Date', Later);
}

export const epoch = () => Math.floor(Date.now() / 1000);

/** A promise that the test resolves, to hold something at an exact point. */
export function gate() {
  let open;
  const opened = new Promise((resolve) => {
    open = resolve;
  });
  return { opened, open };
}

export const eventually = (check, timeout = 10_000) => vi.waitFor(check, { timeout, interval: 20 });

/**
 * A clock for one of the library's time limits, so that a test does not race it. From now on, a timer of exactly this
 * length fires only when the test calls `expire`.
 */
export function stopClockFor(seconds) {
  const { setTimeout: set, clearTimeout: clear } = globalThis;
  const stopped = new Map();
  vi.stubGlobal('setTimeout', (callback, ms, ...args) => {
    if (ms !== seconds * 1000) return set(callback, ms, ...args);
    const timer = set(() => {}, 2 ** 31 - 1).unref();
    stopped.set(timer, () => callback(...args));
    return timer;
  });
  vi.stubGlobal('clearTimeout', (timer) => {
    stopped.delete(timer);
    clear(timer);
  });
  return {
    /** Waits until `count` such timers run, and fires all that do. */
    async expire(count = 1) {
      await eventually(() => expect(stopped.size).toBeGreaterThanOrEqual(count));
      for (const [timer, fire] of [...stopped]) {
        clearTimeout(timer);
        fire();
      }
    },
  };
}
