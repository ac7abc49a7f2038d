import { applyClaimsSchema } from '../client/client.js';
import { LanyardError } from '../errors.js';
import { isId } from '../tokens/random.js';
import type { IdTokenClaims } from '../verify/claims.js';
import type { SessionParts } from './parts.js';
import type { SessionRecord } from './record.js';
import type { Stored } from './records.js';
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

/** Turns records into sessions. `open` is the hot path: one store read, and no provider call unless one is due. */
export class SessionReader {
  readonly #parts: SessionParts;
  readonly #users = new WeakMap<SessionRecord, IdTokenClaims>();

  constructor(parts: SessionParts) {
    this.#parts = parts;
  }

  async open(id: string, purpose: 'request' | 'job' | 'listing'): Promise<Session | undefined> {
    const { records, revalidator } = this.#parts;
    let stored = await records.read(id);
    if (stored && purpose !== 'listing' && revalidator?.isDue(stored))
      stored = await revalidator.check(stored);
    if (!stored) return undefined;
    const user = this.#users.get(stored.record) ?? (await this.#makeUser(stored));
    if (!user) return undefined;
    return new LiveSession(
      this.#parts,
      stored,
      user,
      purpose === 'request' ? records.keepAlive(stored) : stored.endsAt,
    );
  }

  async #makeUser({ record }: Stored): Promise<IdTokenClaims | undefined> {
    const { provider } = this.#parts;
    try {
      const user = deepFreeze(await applyClaimsSchema(provider, userClaims(record)));
      this.#users.set(record, user);
      return user;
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
    get: async (id) => (isId(id) ? reader.open(id, 'job') : undefined),
    async list(sub) {
      const sessions = await Promise.all((await idsOf(sub)).map((id) => reader.open(id, 'listing')));
      return sessions.filter((session) => session !== undefined).sort((a, b) => +a.createdAt - +b.createdAt);
    },
    end,
    endAll: async (sub) => (await Promise.all((await idsOf(sub)).map(end))).filter(Boolean).length,
  };
}
