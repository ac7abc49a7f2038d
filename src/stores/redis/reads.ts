import { batched } from '../batched.js';
import type { Store } from '../store.js';
import type { Evaluate } from './client.js';
import { SCRIPTS } from './scripts.js';

/** A script blocks the server while it runs. */
const MAX_KEYS = 100;

type Entry = NonNullable<Awaited<ReturnType<Store['get']>>>;

/** A store's `get`. With `isOneServer`, all the reads of one turn of the event loop share a round trip. */
export function redisReads(evaluate: Evaluate, prefix: string, isOneServer: boolean): Store['get'] {
  let batches = isOneServer;

  async function read(keys: string[]): Promise<(Entry | undefined)[]> {
    const reply = (await evaluate(
      SCRIPTS.get,
      keys.map((key) => prefix + key),
      [],
    )) as unknown[];
    return keys.map((_key, i) => {
      const ttlMs = Number(reply[2 * i + 1]);
      return reply[2 * i] == null || ttlMs === -2 ? undefined : { value: String(reply[2 * i]), ttlMs };
    });
  }

  const readOne = async (key: string) => (await read([key]))[0];

  /**
   * What looks like one server may be a proxy before several. It then refuses the script, or runs it where the first key
   * lives and finds the others missing. So only a key that was asked for alone is believed to be gone.
   */
  async function readTogether(keys: string[], found: Map<string, Entry | undefined>): Promise<void> {
    const entries = await read(keys).catch((error: unknown) => {
      if (keys.length === 1 || !/slot|shard|same (node|server)/i.test(String(error))) throw error;
      batches = false;
      return [];
    });
    const missing = keys.filter((key, i) => !found.set(key, entries[i]).get(key));
    if (keys.length > 1) await Promise.all(missing.map(async (key) => found.set(key, await readOne(key))));
  }

  const readBatched = batched(async (keys) => {
    const found = new Map<string, Entry | undefined>();
    const chunks = Array.from({ length: Math.ceil(keys.length / MAX_KEYS) }, (_, i) =>
      keys.slice(i * MAX_KEYS, (i + 1) * MAX_KEYS),
    );
    await Promise.all(chunks.map((chunk) => readTogether(chunk, found)));
    return found;
  });
  return (key) => (batches ? readBatched(key) : readOne(key));
}
