/**
 * The Redis store. Each operation is a Lua script from `redis/scripts.ts`, and this file keeps entries and their
 * indexes in step. `redis/client.ts` runs a script on any supported driver, `redis/reads.ts` batches reads, and
 * `redis/cluster.ts` helps node-redis to follow a failover.
 */

import * as option from '../support/options.js';
import { evaluator, type IoRedis, isCluster, type NodeRedis } from './redis/client.js';
import { redisReads } from './redis/reads.js';
import { SCRIPTS } from './redis/scripts.js';
import type { Store } from './store.js';

/** How many entries `find` checks at once, so that other calls get their turn on the connection. */
const FIND_CHUNK = 200;

const shape = option.group({ prefix: option.text.default('lanyard:') });

/** A store on a node-redis or ioredis client, single or cluster. You connect it, listen for its errors and close it. */
export function redisStore(client: NodeRedis | IoRedis, options: { prefix?: string } = {}): Store {
  const { prefix } = option.readOptions('redisStore', shape, options);
  const evaluate = evaluator(client);
  const run = (script: keyof typeof SCRIPTS, key: string, ...args: string[]) =>
    evaluate(SCRIPTS[script], [prefix + key], args);

  const split = (indexes: unknown) =>
    String(indexes ?? '')
      .split(' ')
      .filter(Boolean);
  const optional = (expected: string | undefined) => (expected === undefined ? [] : [expected]);

  /**
   * An index may be on another node than its entry, so the two cannot change at once. It is written before, so that
   * a crash leaves no session that logout cannot find, and again after, so that it does not expire first.
   * It is given an eighth more time than its entry, so that most later touches need not come back to it.
   */
  async function indexed<T>(
    key: string,
    ttlMs: number,
    indexes: readonly string[],
    write: (knownMs: string) => Promise<T>,
  ) {
    const extend = () =>
      Promise.all(indexes.map((index) => run('index', index, key, String(Math.ceil(1.125 * ttlMs)))));
    await extend();
    const result = await write(String(Math.floor(1.1 * ttlMs)));
    await extend();
    return result;
  }

  return {
    get: redisReads(evaluate, prefix, !isCluster(client)),
    async add(key, value, ttlMs, indexes = []) {
      const add = (knownMs: string) => run('add', key, value, String(ttlMs), indexes.join(' '), knownMs);
      return Number(await indexed(key, ttlMs, indexes, add)) === 1;
    },
    replace: async (key, expected, value) => Number(await run('replace', key, expected, value)) === 1,
    async touch(key, ttlMs, expected) {
      const touch = (extended: string, knownMs: string) =>
        run('touch', key, String(ttlMs), extended, knownMs, ...optional(expected));
      const first = await touch('', '0');
      const isSettled = first === null || String(first) === '1';
      return (
        (isSettled
          ? first
          : await indexed(key, ttlMs, split(first), (knownMs) => touch(String(first), knownMs))) !== null
      );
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
      const found: string[] = [];
      for (let start = 0; start < keys.length; start += FIND_CHUNK) {
        const chunk = keys.slice(start, start + FIND_CHUNK);
        const indexes = await Promise.all(chunk.map((key) => run('indexesOf', key)));
        found.push(...chunk.filter((_key, i) => split(indexes[i]).includes(index)));
      }
      return found;
    },
  };
}
