import { hash } from 'node:crypto';
import { LanyardError } from '../errors.js';
import * as option from '../support/options.js';
import { SCRIPTS } from './redis-scripts.js';
import type { Store } from './store.js';

interface NodeRedis {
  evalSha(sha: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
}

interface IoRedis {
  evalsha(sha: string, keyCount: number, ...args: string[]): Promise<unknown>;
  eval(script: string, keyCount: number, ...args: string[]): Promise<unknown>;
}

type Script = keyof typeof SCRIPTS;
type Evaluate = (script: string, key: string, args: string[]) => Promise<unknown>;

const shape = option.group({ prefix: option.text.default('lanyard:') });

function evaluators(client: NodeRedis | IoRedis): { bySha: Evaluate; byText: Evaluate } {
  if (typeof (client as Partial<NodeRedis> | undefined)?.evalSha === 'function') {
    const redis = client as NodeRedis;
    return {
      bySha: (sha, key, args) => redis.evalSha(sha, { keys: [key], arguments: args }),
      byText: (text, key, args) => redis.eval(text, { keys: [key], arguments: args }),
    };
  }
  if (typeof (client as Partial<IoRedis> | undefined)?.evalsha === 'function') {
    const redis = client as IoRedis;
    return {
      bySha: (sha, key, args) => redis.evalsha(sha, 1, key, ...args),
      byText: (text, key, args) => redis.eval(text, 1, key, ...args),
    };
  }
  throw new LanyardError(
    'invalid_config',
    'redisStore needs a client from node-redis or ioredis, not a URL or a promise.',
  );
}

/** A store on a node-redis or ioredis client, single or cluster. You connect it, listen for its errors and close it. */
export function redisStore(client: NodeRedis | IoRedis, options: { prefix?: string } = {}): Store {
  const { prefix } = option.readOptions('redisStore', shape, options);
  const { bySha, byText } = evaluators(client);
  const shas = Object.fromEntries(Object.entries(SCRIPTS).map(([name, text]) => [name, hash('sha1', text)]));

  async function run(script: Script, key: string, ...args: string[]): Promise<unknown> {
    try {
      return await bySha(shas[script] as string, prefix + key, args);
    } catch (error) {
      if (error instanceof Error && error.message.includes('NOSCRIPT'))
        return byText(SCRIPTS[script], prefix + key, args);
      throw error;
    }
  }

  const split = (indexes: unknown) =>
    String(indexes ?? '')
      .split(' ')
      .filter(Boolean);
  const optional = (expected: string | undefined) => (expected === undefined ? [] : [expected]);

  /**
   * An index may be on another node than its entry, so the two cannot change at once. It is written before, so that
   * a crash leaves no session that logout cannot find, and again after, so that it does not expire first.
   */
  async function indexed<T>(key: string, ttlMs: number, indexes: readonly string[], write: () => Promise<T>) {
    const extend = () => Promise.all(indexes.map((index) => run('index', index, key, String(ttlMs))));
    await extend();
    const result = await write();
    await extend();
    return result;
  }

  return {
    async get(key) {
      const entry = await run('get', key);
      return Array.isArray(entry) ? { value: String(entry[0]), ttlMs: Number(entry[1]) } : undefined;
    },
    async add(key, value, ttlMs, indexes = []) {
      const add = () => run('add', key, value, String(ttlMs), indexes.join(' '));
      return Number(await indexed(key, ttlMs, indexes, add)) === 1;
    },
    replace: async (key, expected, value) => Number(await run('replace', key, expected, value)) === 1,
    async touch(key, ttlMs, expected) {
      const touch = (extended: string) => run('touch', key, String(ttlMs), extended, ...optional(expected));
      const found = await touch('');
      const indexes = split(found);
      const result =
        indexes.length > 0 ? await indexed(key, ttlMs, indexes, () => touch(String(found))) : found;
      return result !== null;
    },
    async delete(key, expected) {
      const entry = await run('delete', key, ...optional(expected));
      if (!Array.isArray(entry)) return undefined;
      // The entry is gone, which is what counts. A key that stays in an index is passed over, and expires.
      void Promise.allSettled(split(entry[1]).map((index) => run('unindex', index, key)));
      return String(entry[0]);
    },
    async find(index) {
      const keys = ((await run('members', index)) as unknown[]).map(String);
      const indexes = await Promise.all(keys.map((key) => run('indexesOf', key)));
      return keys.filter((_key, i) => split(indexes[i]).includes(index));
    },
  };
}
