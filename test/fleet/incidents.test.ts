import { once } from 'node:events';
import { connect as connectTcp, createServer } from 'node:net';
import { join } from 'node:path';
import { Redis } from 'ioredis';
import { postgresStore } from 'lanyard-oidc/postgres';
import { redisStore } from 'lanyard-oidc/redis';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { ROOT, start } from '../support/command.js';
import { times } from '../support/http.js';
import { connect, initdb, startPostgres } from '../support/postgres.js';
import { cleanups } from '../support/programs.js';
import { redisServer, startRedis } from '../support/redis.js';
import { buildRelease, hasRelease } from '../support/released.js';
import { eventually, gate, sleep } from '../support/time.js';
import { BASE_URL, editJson, logoutToken, SCOPES, SECRET, startMock, world } from '../support/world.js';

const finished = cleanups();
let redis;
beforeAll(async () => {
  redis = redisServer && (await startRedis(finished));
});
afterAll(finished.all);

describe.each([
  ['Redis', redisServer, async () => redisStore(redis.admin)],
  [
    'PostgreSQL',
    initdb,
    async () =>
      postgresStore(
        connect((await startPostgres(onTestFinished)).url, onTestFinished, { connectionTimeoutMillis: 2000 }),
      ),
  ],
])('on %s', (_name, isInstalled, open) => {
  test.skipIf(!isInstalled)(
    'an account with 200 sessions signs out at the first try, on 6 of the connections',
    async () => {
      const inner = await open();
      let [running, most] = [0, 0];
      const count =
        (method) =>
        async (key, ...args) => {
          most = Math.max(most, ++running);
          return inner[method](key, ...args).finally(() => running--);
        };
      const store = Object.fromEntries(Object.keys(inner).map((method) => [method, count(method)]));
      const { auth, mock, post, events } = await world({ store });
      for (let i = 0; i < 50; i++) await times(4, () => mock.signIn(auth, 'monitor'));
      const body = new URLSearchParams({ logout_token: await logoutToken(mock, { sub: 'monitor' }) });
      most = 0;
      expect((await post('backchannel-logout', { body })).status).toBe(200);
      expect(most).toBeLessThanOrEqual(6);
      await auth.close();
      const ended = events.filter(({ type }) => type === 'logout');
      expect([ended.length, mock.calls.revoke, await auth.sessions.list('monitor')]).toEqual([200, 200, []]);
    },
  );
});

describe.skipIf(!redisServer)('with processes on Redis', () => {
  async function fleet(changes = {}) {
    const mock = await startMock();
    const options = {
      ...mock.options,
      baseUrl: BASE_URL,
      secret: SECRET,
      scopes: SCOPES,
      timeout: 40,
      ...changes,
    };
    const startWorker = async ({ folder = ROOT, ...more } = {}) => {
      const argument = JSON.stringify({
        options,
        driver: 'redis',
        url: redis.url,
        apiUrl: mock.apiUrl,
        ...more,
      });
      const worker = await start(
        process.execPath,
        [join(folder, 'test/fleet/worker.js'), argument],
        /http:\S+/,
      );
      const status = async (path, cookie = '', init = {}) => {
        const response = await fetch(worker.match[0] + path, {
          redirect: 'manual',
          headers: { cookie },
          ...init,
        });
        return (await response.arrayBuffer()) && response.status;
      };
      return { ...worker, status, signIn: () => mock.signIn(`${worker.match[0]}/auth/login`) };
    };
    return { mock, startWorker };
  }

  test.skipIf(!hasRelease)(
    "the last release and this version share one refresh, and each other's logouts",
    async () => {
      const { mock, startWorker } = await fleet();
      const workers = await Promise.all([startWorker({ folder: await buildRelease() }), startWorker()]);
      mock.delay('token', 0.1);
      for (const [i, first] of workers.entries()) {
        const [cookie, other] = [await first.signIn(), workers[1 - i]];
        for (const order of [
          [first, other],
          [other, first],
        ]) {
          mock.expireAccessTokens();
          const before = mock.calls.refresh;
          expect(await times(40, (n) => order[n % 2].status('/call', cookie))).toEqual(Array(40).fill(200));
          expect(mock.calls).toMatchObject({ refresh: before + 1, reuse: 0 });
        }
        await other.status('/auth/logout', cookie, { method: 'POST' });
        expect(await first.status('/me', cookie)).toBe(401);
      }
    },
  );

  test('a process that is paused between its mark and its request sends nothing', async () => {
    const { mock, startWorker } = await fleet();
    const [paused, other] = await times(2, () => startWorker());
    const cookie = await other.signIn();
    mock.expireAccessTokens();
    await paused.status('/freeze');
    const late = paused.status('/call', cookie);
    await eventually(() => expect(paused.output()).toContain('frozen'));
    expect(await other.status('/call', cookie)).toBe(200);
    paused.child.kill('SIGCONT');
    expect(await late).toBe(200);
    expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
  });

  test('an answer that arrives during a pause is used, though its time-out has passed', async () => {
    const { mock, startWorker } = await fleet({ timeout: 2 });
    const worker = await startWorker();
    const paused = gate();
    editJson(mock, 'token', () => void paused.open(worker.child.kill('SIGSTOP')));
    const signingIn = worker.signIn();
    await paused.opened;
    await sleep(3000);
    worker.child.kill('SIGCONT');
    expect(await worker.status('/me', await signingIn)).toBe(200);
  });

  test('a process whose clock is 2 minutes fast does not make the others wait by it', async () => {
    const { mock, startWorker } = await fleet();
    const [fast, other] = await Promise.all([startWorker({ clockAhead: 120 }), startWorker()]);
    const cookie = await other.signIn();
    mock.expireAccessTokens();
    mock.fail('token', { times: 1 });
    expect(await fast.status('/call', cookie)).toBe(503);
    await eventually(async () => expect(await other.status('/call', cookie)).toBe(200), 30_000);
  });

  test('ioredis sends each write again when its reply is lost, and nothing goes wrong', async () => {
    // Cuts the connection in place of the reply, the first time that it sees each command.
    const seen = new Set();
    let isLosing = false;
    const proxy = createServer((client) => {
      const server = connectTcp(redis.port, '127.0.0.1');
      let loses = false;
      client.on('data', (data) => {
        const command = data.toString().replace(/:\d+\r\n|\$\d+\r\n\d+\r\n/g, '');
        loses ||= isLosing && /evalsha/i.test(command) && !seen.has(command);
        seen.add(command);
        server.write(data);
      });
      server.on('data', (data) => (loses ? client.destroy() : client.write(data)));
      for (const [one, other] of [
        [client, server],
        [server, client],
      ])
        one.on('error', () => {}).on('close', () => other.destroy());
    });
    await once(proxy.listen(0, '127.0.0.1'), 'listening');
    const client = new Redis(proxy.address().port, '127.0.0.1', { retryStrategy: () => 1 }).on(
      'error',
      () => {},
    );
    onTestFinished(() => client.disconnect() ?? proxy.close());
    const { auth, mock, signIn, events } = await world({ store: redisStore(client) });
    await (await signIn()).session.end();
    let reconnections = 0;
    client.on('reconnecting', () => reconnections++);
    isLosing = true;

    const { session } = await signIn();
    mock.expireAccessTokens();
    expect((await session.fetch(mock.apiUrl)).status).toBe(200);
    expect(await auth.sessions.end(session.id)).toBe(true);
    await auth.close();
    expect(reconnections).toBeGreaterThan(8);
    expect(events.slice(2).map(({ type }) => type)).toEqual(['login', 'refresh', 'logout']);
    expect(mock.calls).toMatchObject({ code: 2, refresh: 1, revoke: 2, reuse: 0 });
  });
});
