import { isDate } from 'node:util/types';
import { vi } from 'vitest';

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
