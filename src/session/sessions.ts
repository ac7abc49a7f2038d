import { LanyardError } from '../errors.js';
import { isId } from '../support/random.js';
import type { SessionEnder } from './logout/ender.js';
import type { SessionReader } from './reader.js';
import type { Records } from './records/records.js';
import type { Session } from './session.js';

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

export function createSessions(
  records: Records,
  ender: Pick<SessionEnder, 'end'>,
  reader: SessionReader,
): Sessions {
  const idsOf = (sub: unknown) => {
    if (typeof sub === 'string' && sub !== '') return records.find('sub', sub);
    throw new LanyardError('invalid_config', "Expected the user's sub, such as session.user.sub.");
  };
  const end = async (id: string) => {
    const ended = isId(id) ? await ender.end(id, 'app') : undefined;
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
