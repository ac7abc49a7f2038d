import { Cluster, Redis } from 'ioredis';
import { redisStore } from 'lanyard-oidc/redis';
import { createClient, createCluster } from 'redis';
import * as redis4 from 'redis4';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { freePort, times } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { redisServer, startRedis } from '../support/redis.js';
import { eventually } from '../support/time.js';
import { connected, expectDirectCalls } from './cluster.js';
import { cleansUp, contract } from './contract.js';

test('redisStore says what it needs', () => {
  expect(() => redisStore('redis://localhost')).toThrow('node-redis or ioredis');
});

describe.skipIf(!redisServer)('on one server', () => {
  const finished = cleanups();
  const clients = {};
  let redis;
  beforeAll(async () => {
    redis = await startRedis(finished);
    clients['node-redis'] = redis.admin;
    clients['node-redis with RESP3'] = await createClient({ url: redis.url, RESP: 3 }).connect();
    clients['ioredis with a keyPrefix'] = new Redis(redis.url, { keyPrefix: 'app:' });
    finished(() => clients['node-redis with RESP3'].destroy());
    finished(() => clients['ioredis with a keyPrefix'].disconnect());
  });
  afterAll(finished.all);

  describe.each(['node-redis', 'node-redis with RESP3', 'ioredis with a keyPrefix'])('%s', (name) => {
    contract(() => redisStore(clients[name]));
  });

  cleansUp(() => ({ store: redisStore(redis.admin), dump: () => redis.admin.keys('*') }));

  const counting = (calls, edit = (_options) => {}) => ({
    evalSha: (sha, options) =>
      calls.push(options.keys.length) && (edit(options) ?? redis.admin.evalSha(sha, options)),
    eval: (...args) => redis.admin.eval(...args),
  });

  test('the reads of one turn share a round trip, and most touches take one', async () => {
    const calls = [];
    const store = redisStore(counting(calls), { prefix: 'batch:' });
    await times(30, (i) => store.add(`${i}`, `value-${i}`, 60_000, ['all']));
    calls.length = 0;
    expect(await times(30, async (i) => (await store.get(`${i}`)).value)).toEqual(
      await times(30, (i) => `value-${i}`),
    );
    expect([await store.touch('0', 60_000), calls]).toEqual([true, [30, 1]]);
  });

  test.each([
    [
      'refuses several keys',
      ({ keys }) => (keys.length > 1 ? Promise.reject(new Error('CROSSSLOT Keys in request')) : undefined),
    ],
    ['goes by the first key', ({ keys }) => void keys.fill('on another server', 1)],
  ])('behind a proxy that %s, no entry looks missing', async (name, edit) => {
    const store = redisStore(counting([], edit), { prefix: name });
    await times(5, (i) => store.add(`${i}`, 'value', 60_000));
    await store.get('0');
    expect(await times(6, async (i) => (await store.get(`${i}`))?.value)).toEqual([
      ...Array(5).fill('value'),
      undefined,
    ]);
  });

  test('it carries on after the scripts are flushed, under its own prefix', async () => {
    const store = redisStore(redis.admin, { prefix: 'other:' });
    await store.add('key', 'value', 9000);
    await redis.admin.scriptFlush();
    expect((await store.get('key')).value).toBe('value');
    expect(await redis.admin.keys('other:*')).toEqual(['other:key']);
  });
});

describe.skipIf(!redisServer)('on a cluster of three nodes', () => {
  const finished = cleanups();
  const clients = {};
  let nodes;
  beforeAll(async () => {
    nodes = [];
    for (let i = 0; i < 3; i++) {
      const bus = await freePort();
      const node = await startRedis(finished, ['--cluster-enabled', 'yes', '--cluster-port', bus]);
      const slots = [i * 5462, Math.min(16383, i * 5462 + 5461)];
      await node.admin.sendCommand(['CLUSTER', 'ADDSLOTSRANGE', ...slots].map(String));
      await nodes[0]?.admin.sendCommand(['CLUSTER', 'MEET', '127.0.0.1', node.port, bus].map(String));
      nodes.push(node);
    }
    await times(3, (i) =>
      eventually(
        async () => expect(await nodes[i].admin.clusterInfo()).toContain('cluster_state:ok'),
        30_000,
      ),
    );
    clients['node-redis'] = createCluster({ rootNodes: [{ url: nodes[0].url }] });
    await clients['node-redis'].connect();
    clients['node-redis 4'] = await connected(
      redis4.createCluster({ rootNodes: [{ url: nodes[0].url }] }),
      finished,
    );
    clients.ioredis = new Cluster([{ host: '127.0.0.1', port: nodes[0].port }]);
    finished(() => clients['node-redis'].destroy());
    finished(() => clients.ioredis.disconnect());
  });
  afterAll(finished.all);

  describe.each(['node-redis', 'ioredis'])('%s', (name) => contract(() => redisStore(clients[name])));

  test.each(['node-redis', 'node-redis 4', 'ioredis'])('no call of %s fails or is redirected', (name) =>
    expectDirectCalls(clients[name], nodes),
  );

  test('entries spread over every node', async () => {
    await times(60, (i) => redisStore(clients.ioredis).add(`spread-${i}`, 'value', 9000, ['index']));
    for (const { admin } of nodes) expect(await admin.keys('lanyard:spread-*')).not.toEqual([]);
  });
});
