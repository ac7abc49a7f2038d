import { redisStore } from 'lanyard-oidc/redis';
import { expect, onTestFinished } from 'vitest';
import { times } from '../support/http.js';
import { startCluster } from '../support/redis.js';
import { eventually } from '../support/time.js';

export const quiet = (client) => client.on('error', () => {});

export async function connected(client, finished) {
  await quiet(client).connect();
  finished(() => (client.destroy ? client.destroy() : client.disconnect()));
  return client;
}

/** Reads each key ten times, and gives what went wrong. */
async function failedReads(store, keys) {
  const failures = [];
  const read = async (key) => expect((await store.get(key))?.value).toBe('value');
  for (let round = 0; round < 10; round++)
    await Promise.all(keys.map((key) => read(key).catch((error) => failures.push(error.message))));
  return failures;
}

/** On a healthy cluster, every call goes straight to the node that has its key. */
export async function expectDirectCalls(client, nodes, keyPrefix = '') {
  const prefix = `${crypto.randomUUID()}:`;
  const store = redisStore(client, { prefix });
  const keys = await times(50, (i) => `key-${i}`);
  for (const { admin } of nodes) await Promise.all([admin.scriptFlush(), admin.configResetStat()]);
  await Promise.all(keys.map((key) => store.add(key, 'value', 600_000)));
  expect(await failedReads(store, keys)).toEqual([]);
  for (const { admin } of nodes) {
    expect(await admin.info('errorstats')).not.toContain('MOVED');
    expect(await admin.keys(`${keyPrefix}${prefix}*`)).not.toEqual([]);
  }
}

/** `clientsFor` is given a node of a new cluster, and makes clients that are not connected yet. */
export async function expectToFollowFailover(clientsFor) {
  const { nodes, addReplica } = await startCluster(onTestFinished, ['--cluster-node-timeout', 2000]);
  const doomed = nodes[1];
  const replica = await addReplica(doomed);
  const clients = clientsFor(nodes[0]);
  // In turn: ioredis gives its first answer 1 s, which the start of other clients can use up.
  for (const client of clients) await connected(client, onTestFinished);
  const stores = clients.map((client, i) => redisStore(client, { prefix: `client-${i}:` }));
  const keys = await times(30, (i) => `key-${i}`);
  await Promise.all(stores.flatMap((store) => keys.map((key) => store.add(key, 'value', 600_000))));
  const stored = await doomed.admin.keys('*');
  await eventually(async () => expect(await replica.admin.dbSize()).toBe(stored.length));
  await doomed.crash();

  // Calls keep coming, as requests do, and do not wait for one that hangs.
  const values = stores.map(() => undefined);
  await expect
    .poll(
      () => {
        for (const [i, store] of stores.entries()) {
          const keep = (entry) => {
            values[i] = entry.value;
          };
          const [, key] = stored.find((name) => name.includes(`client-${i}:`)).split(`client-${i}:`);
          store.get(key).then(keep, () => {});
        }
        return values;
      },
      { interval: 250, timeout: 60_000 },
    )
    .toEqual(stores.map(() => 'value'));

  // One read may succeed by luck. Once every node knows of the new primary, none may fail.
  for (const { admin } of nodes.filter((node) => node !== doomed))
    await eventually(async () => expect(await admin.clusterInfo()).toContain('cluster_state:ok'));
  for (const store of stores) expect(await failedReads(store, keys)).toEqual([]);
}
