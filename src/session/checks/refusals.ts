import type { LanyardError } from '../../errors.js';
import type { Provider } from '../../provider/provider.js';
import type { SessionEnder } from '../logout/ender.js';
import { postNotice } from '../logout/notices.js';
import type { Storage } from '../records/storage.js';

const MAX_ENDED = 25;
const WINDOW_MS = 15 * 60_000;

const TOO_MANY =
  `Userinfo has refused more than ${MAX_ENDED} users in 15 minutes, which may be a fault at the provider. Further ` +
  'sessions that it refuses stay withheld: they read as signed out, and return when it takes their tokens again.';

interface Parts {
  provider: Pick<Provider, 'emit' | 'warnOnce'>;
  storage: Storage;
  ender: Pick<SessionEnder, 'end'>;
}

/**
 * Takes one of the 25 slots that limit how many sessions userinfo may end. They are entries in the store, so all
 * processes count together.
 */
async function takeEndingSlot({ store, keys }: Storage): Promise<boolean> {
  const index = keys.of('refused', 'all');
  const taken = await store.find(index);
  for (let place = 0; place < MAX_ENDED; place++) {
    const key = keys.of('refused', String(place));
    if (!taken.includes(key) && (await store.add(key, '', WINDOW_MS, [index]))) return true;
  }
  return false;
}

/**
 * For a session that has just been withheld. Userinfo gives a suspended user the same 401 that a fault gives anyone. So
 * it ends a session only if this check began with it withheld already, and only a few.
 */
export async function endOrKeepWithheld(
  { provider, storage, ender }: Parts,
  id: string,
  error: LanyardError,
  wasWithheld: boolean,
): Promise<void> {
  if (wasWithheld) {
    if (await takeEndingSlot(storage)) return void (await ender.end(id, 'grant_ended'));
    provider.warnOnce('userinfo_refused', TOO_MANY);
  }
  provider.emit({ type: 'failure', operation: 'revalidation', error });
  await postNotice(storage.store, id);
}
