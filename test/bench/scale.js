import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { sqliteStore } from 'lanyard-oidc/sqlite';
import Database from 'libsql';
import { openStore } from '../support/open-store.js';
import { scratchFolder } from '../support/programs.js';
import { startBackends } from './backends.js';
import { loadCrowd, signInCrowd } from './crowd.js';
import { compare, rate, table, verdict, whole } from './measure.js';
import { appOn } from './stub-provider.js';

const SIZES = [10_000, 100_000];

async function heap() {
  setFlagsFromString('--expose-gc');
  for (let i = 0; i < 4; i++) await sleep(50).then(() => runInNewContext('gc')());
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}

/** Moves the clock past every expiry, and waits for the sweeps: the cache's second comes within a minute. */
async function afterExpiry() {
  const { now } = Date;
  Date.now = () => now() + 8 * 86_400_000;
  await sleep(62_000);
  Date.now = now;
  return heap();
}

async function memory(folder) {
  const row = table(
    'Memory',
    'Sessions',
    'Bytes for each',
    'Target',
    'Heap in all, MB',
    'Left after expiry, MB',
  );
  await signInCrowd(3000, join(folder, 'warm-up'));
  const before = await afterExpiry();
  for (const size of SIZES) {
    const app = await signInCrowd(size, join(folder, String(size)));
    const used = (await heap()) - before;
    const left = (await afterExpiry()) - before;
    await app.auth.close();
    row(
      whole(size),
      whole(used / size),
      verdict(used / size <= 4000, '4,000'),
      (used / 1e6).toFixed(1),
      (left / 1e6).toFixed(1),
    );
  }
}

function unsynced(path) {
  const db = new Database(path);
  db.exec('PRAGMA synchronous = OFF');
  return db;
}

async function loaded(driver, url, file) {
  const store = await openStore[driver](url);
  // Filling a file with a sync for each session would take minutes. What is measured uses the default.
  const filling = driver === 'libsql' ? sqliteStore(unsynced(url)) : store;
  const cookies = await loadCrowd(file, undefined, filling);
  const { auth, logoutRequest } = appOn(store, { cacheBytes: 0 });
  let [reads, logouts] = [0, 0];
  // A prime stride visits all the sessions out of order.
  const next = () => cookies[(7919 * reads++) % cookies.length];
  return {
    read: async () => 1e6 / (await rate(250, 1, async () => assert.ok(await auth.getSession(next())))),
    async logout() {
      const ended = Array.from({ length: 15 }, () => (7919 * logouts++) % cookies.length);
      const requests = ended.map(logoutRequest);
      const perSecond = await rate(requests.length, 1, (i) => auth.handle(requests[i]));
      for (const i of ended) assert.equal(await auth.getSession(cookies[i]), undefined);
      return 1e6 / perSecond;
    },
  };
}

export async function scale({ finished }) {
  const folder = scratchFolder(finished);
  await memory(folder);
  const row = table(
    'Many sessions',
    'Store',
    'Operation',
    'With 10,000, µs',
    'With 100,000, µs',
    'Ratio',
    'Target',
  );
  const backends = [await startBackends(finished), await startBackends(finished)];
  for (const driver of ['memory', 'redis', 'pg', 'libsql']) {
    const small = await loaded(driver, backends[0].urls[driver], join(folder, String(SIZES[0])));
    const large = await loaded(driver, backends[1].urls[driver], join(folder, String(SIZES[1])));
    if (driver === 'redis')
      backends[1].redisBytes = /used_memory:(\d+)/.exec(await backends[1].redis.admin.info('memory'))[1];
    for (const [name, operation] of [
      ['read', 'read'],
      ['logout by `sid`', 'logout'],
    ]) {
      const { base, subject, ratio } = await compare(small[operation], large[operation], 4);
      row(driver, name, whole(base), whole(subject), ratio.toFixed(2), verdict(ratio <= 1.3, 1.3));
    }
  }
  console.log(
    `\nRedis used ${whole(backends[1].redisBytes / SIZES[1])} bytes for each of 100,000 sessions, indexes included.`,
  );
}
