import * as z from 'zod';
import { LanyardError } from '../../errors.js';
import { reportAs } from '../../events.js';
import type { Provider } from '../../provider/provider.js';
import { digest } from '../../support/random.js';
import { sleep } from '../../support/waiting.js';
import type { Records } from '../records/records.js';
import { claim, type Storage } from '../records/storage.js';

const POLL_MS = 25;

const claimFormat = z.lazy(() =>
  z.object({ done: z.boolean(), code: z.string(), cookie: z.string().optional() }),
);
type Claim = z.output<typeof claimFormat>;

interface Parts {
  storage: Storage;
  records: Pick<Records, 'read'>;
  provider: Pick<Provider, 'emit' | 'http'>;
}

export interface Redemption {
  state: string;
  code: string;
  /** At least as long as the state can still be presented. */
  ttlMs: number;
}

/**
 * Runs `signIn` at most once for a state, across processes: a code that is redeemed twice revokes its tokens.
 *
 * A request with the same code that overlaps the first gets the same cookie, since a browser that sends two listens
 * only to the second. A later one gets no cookie: if the session that the first made still lives, `undefined`.
 */
export async function redeemOnce(
  { storage, records, provider }: Parts,
  { state, code, ttlMs }: Redemption,
  signIn: () => Promise<string>,
): Promise<string | undefined> {
  const { store, keys, sealer } = storage;
  const key = keys.of('callback', state);
  const ours: Claim = { done: false, code: digest(code) };
  const pending = sealer.seal(key, ours);

  if (await claim(store, key, pending, ttlMs)) {
    let cookie: string | undefined;
    try {
      cookie = await signIn();
      return cookie;
    } finally {
      const outcome = sealer.seal(key, { ...ours, done: true, cookie });
      await store.replace(key, pending, outcome).catch(reportAs(provider.emit, 'store'));
    }
  }

  const read = async () =>
    claimFormat.safeParse(sealer.open(key, (await store.get(key))?.value ?? '')?.value).data;
  const giveUpAt = Date.now() + 2 * provider.http.timeoutMs;
  let theirs = await read();
  const overlaps = theirs?.done === false && theirs.code === ours.code;
  while (theirs?.done === false && Date.now() < giveUpAt) {
    await sleep(POLL_MS);
    theirs = await read();
  }
  if (theirs?.cookie && (await records.read(keys.sessionId(theirs.cookie))))
    return overlaps ? theirs.cookie : undefined;
  throw new LanyardError('login_failed', 'This sign-in link has been used already. Sign in again.');
}
