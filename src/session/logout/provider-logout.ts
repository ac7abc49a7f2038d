import type { LogoutTokenClaims } from '../../verify/logout-token.js';
import type { SessionRecord } from '../records/format.js';
import type { Records } from '../records/records.js';
import { MAX_WRITE_CONFLICTS, type Storage, tooManyConflicts } from '../records/storage.js';
import type { SessionEnder } from './ender.js';

const MARKER_MS = 10 * 60_000;

/**
 * Logouts that the provider reports. A logout writes its marker and then looks for sessions; a sign-in writes its
 * session and then looks for a marker. However the two interleave, one of them sees the other.
 */
export class ProviderLogouts {
  readonly #storage: Storage;
  readonly #records: Records;
  readonly #ender: SessionEnder;

  constructor(storage: Storage, records: Records, ender: SessionEnder) {
    this.#storage = storage;
    this.#records = records;
    this.#ender = ender;
  }

  async apply(logout: LogoutTokenClaims): Promise<void> {
    try {
      await this.#leaveMarker(logout);
    } finally {
      // A store that is full refuses the marker, but can still delete.
      await this.#endSessions(logout);
    }
  }

  async #endSessions({ sid, sub = '', iat }: LogoutTokenClaims): Promise<void> {
    const ids = await (sid === undefined ? this.#records.find('sub', sub) : this.#records.find('sid', sid));
    const end = async (id: string) => {
      const stored = sid === undefined ? await this.#records.read(id) : undefined;
      const isLaterSignIn = stored && stored.record.signIn.iat > iat;
      if (!isLaterSignIn) await this.#ender.end(id, 'provider');
    };
    await Promise.all(ids.map(end));
  }

  /** Whether a logout has overtaken this sign-in. */
  async covers({ sid, sub, iat }: SessionRecord['signIn']): Promise<boolean> {
    const { store, keys } = this.#storage;
    if (sid !== undefined && (await store.get(keys.of('logout-sid', sid)))) return true;
    const key = keys.of('logout-sub', sub);
    const marker = await store.get(key);
    return marker !== undefined && iat <= this.#timeOf(key, marker.value);
  }

  /** The marker keeps the latest time, so a replay of an older token cannot wind it back. */
  async #leaveMarker({ sid, sub = '', iat }: LogoutTokenClaims): Promise<void> {
    const { store, keys, sealer } = this.#storage;
    const key = sid === undefined ? keys.of('logout-sub', sub) : keys.of('logout-sid', sid);
    const sealed = sealer.seal(key, iat);
    for (let conflicts = 0; conflicts < MAX_WRITE_CONFLICTS; conflicts++) {
      if (await store.add(key, sealed, MARKER_MS)) return;
      const marker = await store.get(key);
      if (marker && this.#timeOf(key, marker.value) >= iat) return;
      if (marker && (await store.touch(key, MARKER_MS)) && (await store.replace(key, marker.value, sealed)))
        return;
    }
    throw tooManyConflicts();
  }

  #timeOf(key: string, sealed: string): number {
    const time = this.#storage.sealer.open(key, sealed)?.value;
    return typeof time === 'number' ? time : 0;
  }
}
