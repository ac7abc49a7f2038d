import IoRedis from 'ioredis';
import { redisStore } from 'lanyard-oidc/redis';
import { createClient, createCluster } from 'redis';
import { afterAll, beforeAll, describe, inject, test } from 'vitest';
import { connected, expectDirectCalls, expectToFollowFailover } from '../stores/cluster.js';
import { contract } from '../stores/contract.js';
import { cleanups } from '../support/programs.js';
import { redisServer, startCluster, startRedis } from '../support/redis.js';

const keyPrefix = 'app:';
const ioCluster = (port, options) =>
  new IoRedis.Cluster([{ host: '127.0.0.1', port }], { lazyConnect: true, ...options });

const ON_ONE_SERVER = {
  'node-redis': ({ url }) => createClient({ url }),
  ioredis: ({ url }) => new IoRedis(url, { lazyConnect: true, enableAutoPipelining: true, keyPrefix }),
};

const ON_A_CLUSTER = {
  'node-redis': ({ url }) => createCluster({ rootNodes: [{ url }] }),
  ioredis: ({ port }) => ioCluster(port),
  'ioredis with automatic pipelining and a keyPrefix': ({ port }) =>
    ioCluster(port, { enableAutoPipelining: true, keyPrefix }),
  // node-redis has this option since version 6.
  ...(inject('end') === 'newest' && {
    'node-redis with a keyPrefix': ({ url }) => createCluster({ rootNodes: [{ url }], keyPrefix }),
  }),
};

describe.skipIf(!redisServer)('Redis', () => {
  const finished = cleanups();
  let [server, nodes] = [];
  beforeAll(async () => {
    server = await startRedis(finished);
    ({ nodes } = await startCluster(finished));
  });
  afterAll(finished.all);

  describe.each(Object.keys(ON_ONE_SERVER))('on one server, %s', (name) => {
    let client;
    beforeAll(async () => {
      client = await connected(ON_ONE_SERVER[name](server), finished);
    });
    contract(() => redisStore(client));
  });

  describe.each(Object.keys(ON_A_CLUSTER))('on a cluster, %s', (name) => {
    let client;
    beforeAll(async () => {
      client = await connected(ON_A_CLUSTER[name](nodes[0]), finished);
    });
    contract(() => redisStore(client));

    test('no call fails or is redirected', () =>
      expectDirectCalls(client, nodes, name.includes('keyPrefix') ? keyPrefix : ''));
  });

  test('every client finds the replica that took over', { timeout: 180_000 }, () =>
    expectToFollowFailover((node) => Object.values(ON_A_CLUSTER).map((make) => make(node))),
  );
});
