import { Redis } from 'ioredis';
import { redisStore } from 'lanyard-oidc/redis';
import { expect, onTestFinished, test } from 'vitest';
import { times } from '../support/http.js';
import { redisServer, startSentinel } from '../support/redis.js';
import { readPage } from '../support/snippets.js';
import { eventually, sleep } from '../support/time.js';
import { editJson, world } from '../support/world.js';

const NAME = 'sessions';
const [BUSY, LEAVING] = [20, 60];
const TOKEN_LIFE_MS = 400;

const page = readPage('docs/guides/redis-failover.md');
const settings = [...page.matchAll(/^(min-replicas-\S+) (\d+)$/gm)].flatMap(([, k, v]) => [`--${k}`, v]);
const [pause, failOver] = [/CLIENT PAUSE .*/, /SENTINEL FAILOVER .*/].map((line) =>
  line.exec(page)[0].split(' '),
);

function storeBehind({ port }) {
  const sentinels = [{ host: '127.0.0.1', port }];
  const client = new Redis({ name: NAME, sentinels, failoverDetector: true, enableAutoPipelining: true });
  onTestFinished(() => client.disconnect());
  return redisStore(client.on('error', () => {}));
}

test.skipIf(!redisServer)(
  'a Sentinel failover under load, done as documented, loses no session and brings back no logout',
  { timeout: 180_000 },
  async () => {
    const { primary, sentinel } = await startSentinel(onTestFinished, NAME, 2, settings);
    const { mock, auth, another, signIn } = await world({ store: storeBehind(sentinel) });
    const apps = [auth, another({ store: storeBehind(sentinel) })];
    const leaving = await times(LEAVING, (i) => signIn(`leaving-${i}`));
    editJson(mock, 'token', { expires_in: TOKEN_LIFE_MS / 1000 });
    const busy = await times(BUSY, (i) => signIn(`busy-${i}`));

    async function call(app, cookie) {
      const session = await app.getSession(cookie);
      if (!session) return 'signed out';
      const response = await session.fetch(mock.apiUrl);
      await response.arrayBuffer();
      return response.status;
    }

    let isLoaded = true;
    onTestFinished(() => {
      isLoaded = false;
    });
    const outcomes = new Set();
    const calling = times(BUSY, async (i) => {
      await sleep((i * TOKEN_LIFE_MS) / BUSY);
      for (let turn = i; isLoaded; turn++) {
        outcomes.add(await call(apps[turn % 2], busy[i].cookie).catch((error) => error.code));
        await sleep(TOKEN_LIFE_MS);
      }
    });
    const ended = [];
    const ending = (async () => {
      for (const [i, { session, cookie }] of leaving.entries()) {
        await eventually(() => apps[i % 2].sessions.end(session.id), 60_000);
        ended.push(cookie);
        await sleep(100);
      }
    })();
    function refreshes(count) {
      const goal = mock.calls.refresh + count;
      return eventually(() => expect(mock.calls.refresh).toBeGreaterThan(goal), 30_000);
    }

    await eventually(() => expect(ended.length).toBeGreaterThan(5), 30_000);
    await refreshes(BUSY);
    await primary.admin.sendCommand(pause);
    await sentinel.admin.sendCommand(failOver);
    await eventually(
      async () => expect(await primary.admin.info('replication')).toContain('master_link_status:up'),
      90_000,
    );
    await refreshes(BUSY);
    isLoaded = false;
    await Promise.all([calling, ending]);

    const mayBeSeen = [200, 'store_unavailable', 'provider_unavailable'];
    expect([...outcomes].filter((outcome) => !mayBeSeen.includes(outcome))).toEqual([]);
    await sleep(TOKEN_LIFE_MS);
    for (const app of apps) {
      expect(await times(BUSY, (i) => call(app, busy[i].cookie))).toEqual(Array(BUSY).fill(200));
      expect(await times(LEAVING, (i) => call(app, ended[i]))).toEqual(Array(LEAVING).fill('signed out'));
    }
    expect(mock.calls.reuse).toBe(0);
    await Promise.all(apps.map((app) => app.close()));
  },
);
