const FIRST_DELAY_MS = 10_000;
const LONGEST_DELAY_MS = 60 * 60_000;

export const SWEEP_BATCH = 500;

/**
 * Removes expired rows from a database that will not do so itself. Gives a function to call at each use of the store:
 * sweeps come every 10 s while it is used, and ever more rarely while it is not, so an idle database can sleep.
 *
 * `sweep` deletes up to `SWEEP_BATCH` rows and gives their number.
 */
export function sweeper(sweep: () => Promise<number>): () => void {
  let timer: NodeJS.Timeout | undefined;
  let delay = 0;

  function schedule(ms: number): void {
    clearTimeout(timer);
    delay = ms;
    timer = setTimeout(run, ms).unref();
  }

  async function run(): Promise<void> {
    schedule(Math.min(2 * delay, LONGEST_DELAY_MS));
    try {
      while ((await sweep()) === SWEEP_BATCH) await new Promise(setImmediate);
    } catch {
      // The app may have closed the connection. The next use starts the sweeps again.
      clearTimeout(timer);
      delay = 0;
    }
  }

  return () => {
    if (delay !== FIRST_DELAY_MS) schedule(FIRST_DELAY_MS);
  };
}
