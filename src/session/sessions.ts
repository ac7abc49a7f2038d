import { applyClaimsSchema } from '../client/client.js';
import { LanyardError } from '../errors.js';
import { ExpiringMap } from '../expiring-map.js';
import { isId } from '../tokens/random.js';
import { KIB } from '../transport/body.js';
import type { IdTokenClaims } from '../verify/claims.js';
import type { SessionParts } from './parts.js';
import { CACHE_CAPACITY, type Opened, type Stored } from './records.js';
import { LiveSession, type Session } from './session.js';
import { deepFreeze, userClaims } from './user.js';

/** Sessions by id or by user, with no request at hand. Reading them here does not count as the user's activity. */
export interface Sessions<Claims = object, Userinfo = object> {
  get(id: string): Promise<Session<Claims, Userinfo> | undefined>;
  /** The user's sessions, oldest first. */
  list(sub: string): Promise<Session<Claims, Userinfo>[]>;
  /** Gives whether there was such a session. */
  end(id: string): Promise<boolean>;
  /** Gives how many it ended. */
  endAll(sub: string): Promise<number>;
}

const MAX_CREDENTIAL_LENGTH = 4 * KIB;

/** Turns records into sessions. */
export class SessionReader {
  readonly #parts: SessionParts;
  /** Saves parsing and hashing what a browser sent a moment ago. It never saves the read of the store. */
  readonly #byCredential = new ExpiringMap<Opened>(CACHE_CAPACITY);

  constructor(parts: SessionParts) {
    this.#parts = parts;
  }

  /** The hot path: one store read, and no provider call unless one is due. `idIn` must depend on its argument alone. */
  async forRequest(
    credential: string,
    idIn: (credential: string) => string | undefined,
  ): Promise<Session | undefined> {
    const { records, revalidator } = this.#parts;
    const known = this.#byCredential.get(credential);
    const id = known?.id ?? idIn(credential);
    let stored = id === undefined ? undefined : await records.read(id, known);
    if (stored && revalidator?.isDue(stored)) stored = await revalidator.check(stored);
    if (!stored) return undefined;
    const { opened } = stored;
    if (opened !== known && credential.length <= MAX_CREDENTIAL_LENGTH)
      this.#byCredential.set(credential, opened);
    const user = opened.user ?? (await this.#makeUser(stored));
    return user && new LiveSession(this.#parts, stored, user, records.keepAlive(stored));
  }

  async forJob(id: string): Promise<Session | undefined> {
    const { records, revalidator } = this.#parts;
    const stored = await records.read(id);
    return this.asItIs(stored && revalidator?.isDue(stored) ? await revalidator.check(stored) : stored);
  }

  async asItIs(stored: Stored | undefined): Promise<Session | undefined> {
    const user = stored && (stored.opened.user ?? (await this.#makeUser(stored)));
    return stored && user && new LiveSession(this.#parts, stored, user, stored.endsAt);
  }

  async #makeUser({ record, opened }: Stored): Promise<IdTokenClaims | undefined> {
    const { provider } = this.#parts;
    try {
      opened.user = deepFreeze(await applyClaimsSchema(provider, userClaims(record)));
      return opened.user;
    } catch (error) {
      if (!(error instanceof LanyardError)) throw error;
      // The schema has changed since this user signed in. Handing out the old claims would make its types lie.
      provider.emit({ type: 'warning', code: 'unreadable_session', message: error.message });
      return undefined;
    }
  }
}

export function createSessions({ records, endings }: SessionParts, reader: SessionReader): Sessions {
  const idsOf = (sub: unknown) => {
    if (typeof sub === 'string' && sub !== '') return records.find('sub', sub);
    throw new LanyardError('invalid_config', "Expected the user's sub, such as session.user.sub.");
  };
  const end = async (id: string) => {
    const ended = isId(id) ? await endings.end(id, 'app') : undefined;
    await ended?.revoked;
    return ended !== undefined;
  };
  return {
    get: async (id) => (isId(id) ? reader.forJob(id) : undefined),
    async list(sub) {
      const sessions = await Promise.all(
        (await idsOf(sub)).map(async (id) => reader.asItIs(await records.read(id))),
      );
      return sessions.filter((session) => session !== undefined).sort((a, b) => +a.createdAt - +b.createdAt);
    },
    end,
    endAll: async (sub) => (await Promise.all((await idsOf(sub)).map(end))).filter(Boolean).length,
  };
}
