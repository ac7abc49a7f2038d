import { Redis as Upstash } from '@upstash/redis';
import { Cluster } from 'ioredis';
import OldIoRedis from 'ioredis-5.10';
import { redisStore } from 'lanyard-oidc/redis';
import { createClient, createCluster } from 'redis';
import * as redis4 from 'redis4';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { times } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { redisServer, startCluster, startRedis } from '../support/redis.js';
import { world } from '../support/world.js';
import { expectToFollowFailover, quiet } from './cluster.js';
import { contract } from './contract.js';

test.each([
  ['legacy()', () => createClient().legacy()],
  ['@upstash/redis', () => new Upstash({ url: 'http://127.0.0.1:1', token: 'unused' })],
])('a client from %s is refused at start', (name, make) => {
  expect(() => redisStore(make())).toThrow(
    expect.objectContaining({ code: 'invalid_config', message: expect.stringContaining(name) }),
  );
});

describe.skipIf(!redisServer)('node-redis 4', () => {
  const finished = cleanups();
  const clients = {};
  beforeAll(async () => {
    const { url } = await startRedis(finished);
    for (const [name, legacyMode] of Object.entries({ plain: false, 'in legacy mode': true })) {
      const client = quiet(redis4.createClient({ url, legacyMode }));
      await client.connect();
      finished(() => client.disconnect());
      clients[name] = client;
    }
    clients['through v4'] = clients['in legacy mode'].v4;
  });
  afterAll(finished.all);

  describe.each(['plain', 'in legacy mode', 'through v4'])('%s', (name) =>
    contract(() => redisStore(clients[name])),
  );
});

describe.skipIf(!redisServer)('ioredis 5.10 on a cluster, with automatic pipelining', () => {
  const finished = cleanups();
  let client;
  beforeAll(async () => {
    const [{ port }] = (await startCluster(finished)).nodes;
    client = new OldIoRedis.Cluster([{ host: '127.0.0.1', port }], {
      enableAutoPipelining: true,
      keyPrefix: 'app:',
    });
    finished(() => client.disconnect());
  });
  afterAll(finished.all);

  contract(() => redisStore(client));

  test('sign-ins at the same moment all succeed', async () => {
    const { signIn } = await world({ store: redisStore(client) });
    const subs = await times(30, async (i) => (await signIn(`user-${i}`)).session.user.sub);
    expect(subs).toEqual(await times(30, (i) => `user-${i}`));
  });

  test("the app's own commands are not failed by the store's", async () => {
    const store = redisStore(client);
    const answers = await times(30, (i) => Promise.all([store.get(`key-${i}`), client.set(`own-${i}`, 'a')]));
    expect(answers).toEqual(Array(30).fill([undefined, 'OK']));
  });
});

test.skipIf(!redisServer)(
  "every client finds the replica that took over from a cluster's dead primary",
  { timeout: 180_000 },
  () =>
    expectToFollowFailover(({ url, port }) => [
      createCluster({ rootNodes: [{ url }] }),
      createCluster({ rootNodes: [{ url }], defaults: { disableOfflineQueue: true } }),
      redis4.createCluster({ rootNodes: [{ url }] }),
      new Cluster([{ host: '127.0.0.1', port }], { enableAutoPipelining: true, lazyConnect: true }),
    ]),
);

test.skipIf(!redisServer)('find checks a large index 200 entries at a time', async () => {
  const { admin } = await startRedis(onTestFinished);
  const keys = await times(450, (i) => `key-${i}`);
  const writer = redisStore(admin);
  await Promise.all(keys.map((key) => writer.add(key, 'value', 600_000, ['index'])));
  await admin.del(['lanyard:key-0', 'lanyard:key-449']);

  let [running, most] = [0, 0];
  const counted = (method) => (script, options) => {
    most = Math.max(most, ++running);
    return admin[method](script, options).finally(() => running--);
  };
  const found = await redisStore({ evalSha: counted('evalSha'), eval: counted('eval') }).find('index');
  expect(found.sort()).toEqual(keys.slice(1, -1).sort());
  expect(most).toBe(200);
});
