import type { LogoutTokenClaims } from '../../verify/logout-token.js';
import type { SessionRecord } from '../records/format.js';
import { MAX_WRITE_CONFLICTS, type Storage, tooManyConflicts } from '../records/storage.js';

const MARKER_MS = 10 * 60_000;

/**
 * What a back-channel logout leaves in the store. A logout writes its marker and then looks for sessions; a sign-in
 * writes its session and then looks for a marker. However the two interleave, one of them sees the other.
 */
export class LogoutMarkers {
  readonly #storage: Storage;
  readonly #spelling: unknown[];

  /**
   * `name` is the provider's. Names that differ only in case share their markers, but each must apply a logout token
   * for itself.
   */
  constructor(storage: Storage, name: string | undefined) {
    this.#spelling = name === name?.toLowerCase() ? [] : [name];
    this.#storage = storage;
  }

  /** The marker keeps the latest time, so an older token cannot wind it back. */
  async leave({ sid, sub = '', iat }: LogoutTokenClaims): Promise<void> {
    const { store, keys, sealer } = this.#storage;
    const key = sid === undefined ? keys.of('logout-sub', sub) : keys.of('logout-sid', sid);
    const sealed = sealer.seal(key, iat);
    for (let conflicts = 0; conflicts < MAX_WRITE_CONFLICTS; conflicts++) {
      if (await store.add(key, sealed, MARKER_MS)) return;
      const marker = await store.get(key);
      if (marker && (marker.value === sealed || this.#timeOf(key, marker.value) > iat)) return;
      if (marker && (await store.touch(key, MARKER_MS)) && (await store.replace(key, marker.value, sealed)))
        return;
    }
    throw tooManyConflicts();
  }

  /**
   * Whether a logout at the provider came after the sign-in that began at `startedAt`. The `sid` cannot tell, as some
   * providers give the next sign-in the same one. Nor can the ID token's `iat`, as it is issued only when the code is
   * redeemed. So this compares the marker's age with the ages of the attempt and of the authentication.
   */
  async covers({ signIn, createdAt }: SessionRecord, startedAt: number): Promise<boolean> {
    const { store, keys } = this.#storage;
    const { sid, sub, iat, auth_time = 0 } = signIn;
    const isCoveredBy = async (key: string) => {
      const now = Date.now();
      const marker = await store.get(key);
      if (!marker) return false;
      const age = MARKER_MS - marker.ttlMs;
      // The provider's times are whole seconds, so the authentication may be one older than they say.
      const authenticationAge = (iat - auth_time + 1) * 1000 + (now - createdAt);
      return iat < this.#timeOf(key, marker.value) || age < Math.min(now - startedAt, authenticationAge);
    };
    return (
      (sid !== undefined && (await isCoveredBy(keys.of('logout-sid', sid)))) ||
      isCoveredBy(keys.of('logout-sub', sub))
    );
  }

  /** Runs `apply` unless this very token has been applied: a replay must not end a later sign-in with the same `sid`. */
  async once({ jti, iat, sid, sub }: LogoutTokenClaims, apply: () => Promise<void>): Promise<void> {
    if (jti === undefined) return apply();
    const { store, keys } = this.#storage;
    const key = keys.of('logout-token', JSON.stringify([jti, iat, sid, sub, ...this.#spelling]));
    if (await store.get(key)) return;
    await apply();
    await store.add(key, '1', MARKER_MS);
  }

  #timeOf(key: string, sealed: string): number {
    const time = this.#storage.sealer.open(key, sealed)?.value;
    return typeof time === 'number' ? time : 0;
  }
}
