import { nextImmediate } from '../support/waiting.js';

/**
 * Makes one read of all the keys that are asked for in one turn of the event loop. The read starts after each of
 * them was asked for, so no caller sees anything older than its own call.
 */
export function batched<T>(
  readAll: (keys: string[]) => Promise<Map<string, T>>,
): (key: string) => Promise<T | undefined> {
  let batch: { keys: Set<string>; found: Promise<Map<string, T>> } | undefined;
  return async (key) => {
    if (!batch) {
      const keys = new Set<string>();
      const found = nextImmediate().then(() => {
        batch = undefined;
        return readAll([...keys]);
      });
      batch = { keys, found };
    }
    batch.keys.add(key);
    return (await batch.found).get(key);
  };
}
