import { hash } from 'node:crypto';
import { LanyardError } from '../../errors.js';
import { followingFailovers, isNodeRedisCluster, type NodeRedisCluster } from './cluster.js';

export interface NodeRedis {
  evalSha(sha: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
  eval(script: string, options: { keys: string[]; arguments: string[] }): Promise<unknown>;
}

export interface IoRedis {
  evalsha(sha: string, keyCount: number, ...args: string[]): Promise<unknown>;
  eval(script: string, keyCount: number, ...args: string[]): Promise<unknown>;
}

/** What tells one kind of client from another. */
interface ClientTraits {
  evalSha?: unknown;
  evalsha?: unknown;
  createScript?: unknown;
  isCluster?: boolean;
  options?: { legacyMode?: boolean; enableAutoPipelining?: boolean };
  v4?: NodeRedis;
}

interface IoRedisCluster {
  pipeline(commands: unknown[][]): { exec(): Promise<[[Error | null, unknown]]> };
}

/** Runs a Lua script on the primary that has `keys`. On a cluster, they must share a slot. */
export type Evaluate = (script: string, keys: string[], args: string[]) => Promise<unknown>;

interface Driver {
  bySha: Evaluate;
  byText: Evaluate;
}

const nodeRedis = (client: NodeRedis): Driver => ({
  bySha: (sha, keys, args) => client.evalSha(sha, { keys, arguments: args }),
  byText: (text, keys, args) => client.eval(text, { keys, arguments: args }),
});

/**
 * On a cluster, node-redis 4 sends `evalSha` and `eval` to any node, whatever their keys, and fails a call that has been
 * redirected too often. This is not for later versions, where `sendCommand` would leave out the client's `keyPrefix`.
 */
function nodeRedis4Cluster(client: NodeRedisCluster): Driver {
  const routed =
    (command: string): Evaluate =>
    (script, keys, args) =>
      client.sendCommand(keys[0], false, [command, script, String(keys.length), ...keys, ...args]);
  return { bySha: routed('EVALSHA'), byText: routed('EVAL') };
}

const ioRedis = (client: IoRedis): Driver => ({
  bySha: (sha, keys, args) => client.evalsha(sha, keys.length, ...keys, ...args),
  byText: (text, keys, args) => client.eval(text, keys.length, ...keys, ...args),
});

/**
 * Before 5.11, ioredis picks a script's automatic pipeline by its hash instead of its key, and then fails all of a
 * pipeline that spans nodes, the app's own commands included. A pipeline of one keeps a script out of those.
 */
function ioRedisUnpipelined(client: IoRedisCluster): Driver {
  const alone =
    (command: string): Evaluate =>
    async (script, keys, args) => {
      const [[error, reply]] = await client
        .pipeline([[command, script, keys.length, ...keys, ...args]])
        .exec();
      if (error) throw error;
      return reply;
    };
  return { bySha: alone('evalsha'), byText: alone('eval') };
}

function refuse(reason: string): never {
  throw new LanyardError('invalid_config', `redisStore needs a client from node-redis or ioredis, ${reason}`);
}

function driverFor(client: NodeRedis | IoRedis): Driver {
  const traits = (client ?? {}) as ClientTraits;
  if (typeof traits.evalSha === 'function') {
    // In legacy mode, node-redis 4 has its promises under `v4`. The wrapper of later versions hides its client.
    if (traits.options?.legacyMode && traits.v4) return nodeRedis(traits.v4);
    if (Object.hasOwn(traits, 'EVALSHA') && !Object.hasOwn(traits, 'sendCommand'))
      refuse('not what legacy() returns. Pass the client that you called it on.');
    // `destroy` came with version 5.
    if (isNodeRedisCluster(client) && !('destroy' in client)) return nodeRedis4Cluster(client);
    return nodeRedis(client as NodeRedis);
  }
  if (typeof traits.evalsha !== 'function') refuse('not a URL or a promise.');
  if (typeof traits.createScript === 'function')
    refuse("not @upstash/redis. Give one of them the database's rediss:// URL.");
  return traits.isCluster && traits.options?.enableAutoPipelining
    ? ioRedisUnpipelined(traits as IoRedisCluster)
    : ioRedis(client as IoRedis);
}

/** One way to run scripts on any supported client. For any other, it throws `invalid_config`. */
export function evaluator(client: NodeRedis | IoRedis): Evaluate {
  const { bySha, byText } = driverFor(client);
  const shas = new Map<string, string>();

  const evaluate: Evaluate = async (script, keys, args) => {
    let sha = shas.get(script);
    if (!sha) {
      sha = hash('sha1', script);
      shas.set(script, sha);
    }
    try {
      return await bySha(sha, keys, args);
    } catch (error) {
      if (error instanceof Error && error.message.includes('NOSCRIPT')) return byText(script, keys, args);
      throw error;
    }
  };

  if (!isNodeRedisCluster(client)) return evaluate;
  const watch = followingFailovers(client);
  return (script, keys, args) => watch(keys, evaluate(script, keys, args));
}

export function isCluster(client: NodeRedis | IoRedis): boolean {
  return isNodeRedisCluster(client) || Boolean((client as ClientTraits).isCluster);
}
