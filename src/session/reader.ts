import { LanyardError } from '../errors.js';
import { ExpiringMap } from '../support/expiring-map.js';
import { KIB } from '../transport/body.js';
import type { IdTokenClaims } from '../verify/claims.js';
import { applyClaimsSchema } from '../verify/id-token.js';
import type { ProviderLogouts } from './logout/provider-logout.js';
import type { Keyspace } from './records/keyspace.js';
import { CACHE_CAPACITY, type Opened, type Records, type Stored } from './records/records.js';
import { deepFreeze, userClaims } from './records/user-claims.js';
import type { Refresher } from './refresh/refresher.js';
import type { Revalidator } from './revalidator.js';
import { LiveSession, type Session, type SessionServices } from './session.js';

const MAX_CREDENTIAL_LENGTH = 4 * KIB;

interface Parts {
  keys: Keyspace;
  records: Records;
  revalidator: Revalidator | undefined;
  logouts: Pick<ProviderLogouts, 'holdsLogoutOf'>;
  refresher: Pick<Refresher, 'keepAlive'>;
  services: SessionServices;
}

/** Turns records into sessions. */
export class SessionReader {
  readonly #parts: Parts;
  /** Saves parsing and hashing what a browser sent a moment ago. It never saves the read of the store. */
  readonly #byCredential = new ExpiringMap<Opened>(CACHE_CAPACITY);

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** The hot path: one store read, and no provider call unless one is due. */
  async forRequest(
    credential: string,
    cookieIn: (credential: string) => string | undefined,
  ): Promise<Session | undefined> {
    const { records, revalidator, logouts, refresher } = this.#parts;
    const known = this.#byCredential.get(credential);
    const id = known?.id ?? this.#idOf(cookieIn(credential));
    let stored = id === undefined ? undefined : await records.read(id, known);
    if (stored && revalidator?.isDue(stored)) stored = await revalidator.check(stored);
    if (!stored || logouts.holdsLogoutOf(stored.record)) return undefined;
    refresher.keepAlive(stored);
    const { opened } = stored;
    if (opened !== known && credential.length <= MAX_CREDENTIAL_LENGTH)
      this.#byCredential.set(credential, opened);
    const user = opened.user ?? (await this.#makeUser(stored));
    return user && new LiveSession(this.#parts.services, stored, user, records.keepAlive(stored));
  }

  async forJob(id: string): Promise<Session | undefined> {
    const { records, revalidator } = this.#parts;
    const stored = await records.read(id);
    return this.asItIs(stored && revalidator?.isDue(stored) ? await revalidator.check(stored) : stored);
  }

  async asItIs(stored: Stored | undefined): Promise<Session | undefined> {
    if (!stored || this.#parts.logouts.holdsLogoutOf(stored.record)) return undefined;
    const user = stored.opened.user ?? (await this.#makeUser(stored));
    return user && new LiveSession(this.#parts.services, stored, user, stored.endsAt);
  }

  #idOf(cookie: string | undefined): string | undefined {
    return cookie && this.#parts.keys.sessionId(cookie);
  }

  async #makeUser({ record, opened }: Stored): Promise<IdTokenClaims | undefined> {
    const { provider } = this.#parts.services;
    try {
      opened.user = deepFreeze(await applyClaimsSchema(provider.settings.claims, userClaims(record)));
      return opened.user;
    } catch (error) {
      if (!(error instanceof LanyardError)) throw error;
      // The schema has changed since this user signed in. Handing out the old claims would make its types lie.
      provider.emit({ type: 'warning', code: 'unreadable_session', message: error.message });
      return undefined;
    }
  }
}
