import { LanyardError } from '../errors.js';
import type { Limiter } from '../support/limiter.js';
import * as option from '../support/options.js';
import { isObject } from '../support/schema.js';
import { awaitRevocations, type Ended, type SessionEnder } from './logout/ender.js';
import type { SessionReader } from './reader.js';
import type { Keyspace } from './records/keyspace.js';
import type { Records } from './records/records.js';
import type { Session } from './session.js';

/** Sessions by id or by user, with no request at hand. Reading them here does not count as the user's activity. */
export interface Sessions<Claims = object, Userinfo = object, Data = object> {
  get(id: string): Promise<Session<Claims, Userinfo, Data> | undefined>;
  /** The user's sessions, oldest first. */
  list(sub: string): Promise<Session<Claims, Userinfo, Data>[]>;
  /** Gives whether there was such a session. */
  end(id: string): Promise<boolean>;
  /** Ends the user's sessions, apart from the one whose id is `except`. Gives how many it ended. */
  endAll(sub: string, options?: { except?: string }): Promise<number>;
}

interface Parts {
  keys: Keyspace;
  records: Records;
  ender: Pick<SessionEnder, 'end' | 'endMany'>;
  reader: SessionReader;
  bulk: Limiter;
}

const endAllShape = option.group({ except: option.text.optional() });

async function count(ended: (Ended | undefined)[]): Promise<number> {
  await awaitRevocations(ended);
  return ended.filter((each) => each?.isFirst).length;
}

export function createSessions({ keys, records, ender, reader, bulk }: Parts): Sessions {
  const idsOf = async (sub: unknown) => {
    if (typeof sub === 'string' && sub !== '') return (await records.find('sub', sub)).ids;
    throw new LanyardError('invalid_config', "Expected the user's sub, such as session.user.sub.");
  };
  return {
    get: async (id) => (keys.isOurs(id) ? reader.forJob(id) : undefined),
    async list(sub) {
      const sessions = await bulk.map(await idsOf(sub), async (id) => {
        const stored = await records.read(id);
        // A withheld session returns at its next check, so a list of devices must not hide it until then.
        return stored?.record.withheldAt === undefined ? reader.withoutCheck(stored) : reader.forJob(id);
      });
      return sessions.filter((session) => session !== undefined).sort((a, b) => +a.createdAt - +b.createdAt);
    },
    end: async (id) => keys.isOurs(id) && (await count([await ender.end(id, 'app')])) > 0,
    async endAll(sub, options) {
      // As the callback of `map`, it is handed an index.
      const { except } = option.readOptions('endAll', endAllShape, isObject(options) ? options : {});
      const ids = (await idsOf(sub)).filter((id) => id !== except);
      return count(await ender.endMany(ids, 'app'));
    },
  };
}
