import { LanyardError, systemCode } from '../errors.js';
import { within } from '../waiting.js';
import { STORE_TIMEOUT_MS, type Store } from './store.js';

/** A driver's error can hold the connection's password, so only its code and first line are kept. */
function failed(error: unknown): never {
  if (error instanceof LanyardError) throw error;
  const [line = ''] = (error instanceof Error ? error.message : '').slice(0, 1000).split('\n');
  const safeLine = line.replace(/\/\/\S*@/g, '//').replace(/(password\s*[=:]\s*)\S+/gi, '$1...');
  const cause = systemCode(error) ?? (safeLine.slice(0, 200) || 'no reason given');
  throw new LanyardError('store_unavailable', `The session store failed (${cause}). Check its connection.`);
}

function late(): never {
  throw new LanyardError(
    'store_unavailable',
    'The session store did not answer within 5 s. Check its connection.',
  );
}

function guard<T>(call: () => Promise<T>): Promise<T> {
  try {
    return within(Promise.resolve(call()), STORE_TIMEOUT_MS, late).catch(failed);
  } catch (error) {
    return Promise.reject(error).catch(failed);
  }
}

/** The same store, in which a call that fails or hangs is `store_unavailable`, and times are whole and positive. */
export function guarded(store: Store): Store {
  const whole = (ttlMs: number) => Math.max(1, Math.ceil(ttlMs));
  return {
    get: (key) => guard(() => store.get(key)),
    add: (key, value, ttlMs, indexes) => guard(() => store.add(key, value, whole(ttlMs), indexes)),
    replace: (key, expected, value) => guard(() => store.replace(key, expected, value)),
    touch: (key, ttlMs, expected) => guard(() => store.touch(key, whole(ttlMs), expected)),
    delete: (key, expected) => guard(() => store.delete(key, expected)),
    find: (index) => guard(() => store.find(index)),
  };
}
