import { isErrorCode, LanyardError, providerDetails } from '../../errors.js';
import { challengeOf, withChallenge } from '../../provider/challenge.js';
import { backoffMs } from '../../provider/failures.js';
import type { TokenSlot } from '../records/format.js';
import type { Storage } from '../records/storage.js';
import { type RefreshRequest, slotName } from './refresh-request.js';

type Backoff = NonNullable<TokenSlot['backoff']>;

/** The wait after a session's refresh has failed. All processes keep to it, so it runs on the store's clock. */
export class Backoffs {
  readonly #storage: Storage;

  constructor(storage: Storage) {
    this.#storage = storage;
  }

  /** Gives what to put in the record. */
  async start(request: RefreshRequest, previous: Backoff | undefined, error: LanyardError): Promise<Backoff> {
    const { store, keys } = this.#storage;
    const failures = (previous?.failures ?? 0) + 1;
    const ms = backoffMs(failures, error);
    const until = Date.now() + ms;
    const inStore = await store.add(keys.of('backoff', slotName(request)), '1', ms).then(
      () => true,
      () => false,
    );
    return {
      until,
      inStore,
      failures,
      code: error.code,
      message: error.message,
      ...providerDetails(error),
      challenge: challengeOf(error),
    };
  }

  /** While the wait lasts, throws the failure that began it. */
  async check(request: RefreshRequest, backoff: Backoff | undefined): Promise<void> {
    if (!backoff) return;
    const { store, keys } = this.#storage;
    const ms = backoff.inStore
      ? ((await store.get(keys.of('backoff', slotName(request))))?.ttlMs ?? 0)
      : backoff.until - Date.now();
    if (ms <= 0) return;
    const { code, message, challenge } = backoff;
    const retryAfter = Math.ceil(ms / 1000);
    const error = new LanyardError(isErrorCode(code) ? code : 'provider_unavailable', message, {
      retryAfter,
      ...providerDetails(backoff),
    });
    throw withChallenge(error, challenge);
  }
}
