import { createAuth } from 'lanyard-oidc';
import { startMockIssuer } from 'lanyard-oidc/testing';
import { afterAll, beforeAll, beforeEach, expect, onTestFinished, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { start } from '../support/command.js';
import { times } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { eventually, gate, sleep } from '../support/time.js';
import { BASE_URL, editJson, logoutToken, SCOPES, SECRET, watchTokens } from '../support/world.js';

const LEASE = 10_000;

/** What a shared store must show, with four app processes on it. They take turns among `drivers`. */
export function fleetScenarios(startBackend, drivers, storeOn) {
  const finished = cleanups();
  let backend;
  let mock;
  let options;
  let workers;

  async function startWorker(driver, whenDone) {
    const argument = JSON.stringify({ options, driver, url: backend.url, apiUrl: mock.apiUrl });
    const { match, stop } = await start(process.execPath, ['test/fleet/worker.js', argument], /http:\S+/, {
      finished: whenDone,
    });
    const send = (path, cookie, init = {}) =>
      fetch(match[0] + path, { redirect: 'manual', headers: { cookie }, ...init });
    const status = async (...args) => {
      const response = await send(...args);
      await response.arrayBuffer();
      return response.status;
    };
    return { url: match[0], send, status, stop };
  }

  const signIn = (user?) => mock.signIn(`${workers[0].url}/auth/login`, user);
  const everyWorker = (path, cookie) => Promise.all(workers.map((worker) => worker.status(path, cookie)));

  /** The stored refresh token is the live one. */
  async function expectHealthy(cookie) {
    mock.expireAccessTokens();
    expect(await everyWorker('/call', cookie)).toEqual([200, 200, 200, 200]);
    expect(mock.calls.reuse).toBe(0);
  }

  beforeAll(async () => {
    backend = await startBackend(finished);
    mock = await startMockIssuer();
    finished(() => mock.close());
    options = { ...mock.options, baseUrl: BASE_URL, secret: SECRET, scopes: SCOPES, timeout: 40 };
    workers = await times(4, (i) => startWorker(drivers[i % drivers.length], finished));
  });
  beforeEach(() => mock.reset());
  afterAll(finished.all);

  test('four processes set up an empty store at the same moment', async () => {
    expect(await everyWorker('/me', `__Host-lanyard=${'a'.repeat(43)}`)).toEqual([401, 401, 401, 401]);
  });

  test.each(['by the clock', 'by a 401'])(
    '200 calls over 4 processes, at expiry %s, make one refresh',
    async (how) => {
      const undo = editJson(mock, 'token', how === 'by the clock' ? { expires_in: 0.05 } : {});
      const cookie = await signIn();
      undo();
      await sleep(60);
      mock.expireAccessTokens();
      mock.delay('token', 0.1);
      expect(await times(200, (i) => workers[i % 4].status('/call', cookie))).toEqual(Array(200).fill(200));
      expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
    },
  );

  test('100 updates from 4 processes during refreshes are all kept, and no token is reused', async () => {
    const cookie = await signIn();
    const updating = times(100, (i) => workers[i % 4].status(`/add/${i}`, cookie));
    for (let round = 0; round < 5; round++) await expectHealthy(cookie);
    expect(await updating).toEqual(Array(100).fill(200));
    const { items } = await (await workers[0].send('/add/last', cookie)).json();
    expect([items.length, new Set(items).size, mock.calls.refresh]).toEqual([101, 101, 5]);
  });

  test('another process takes over from a lease holder that was killed before the provider acted', async () => {
    const [cookie, doomed] = [await signIn(), await startWorker(drivers[0], onTestFinished)];
    const arrived = gate();
    const undo = mock.intercept('token', () => new Promise(() => arrived.open()));
    mock.expireAccessTokens();
    doomed.status('/call', cookie).catch(() => {});
    await arrived.opened;
    await doomed.stop();
    undo();

    const { store, keyOf } = await inspector(cookie);
    const lease = await store.get(await keyOf('lease'));
    expect(lease.ttlMs).toBeLessThanOrEqual(LEASE);
    expect(await everyWorker('/call', cookie)).toEqual([200, 200, 200, 200]);
    expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
  });

  test('the lease holds while the provider takes longer than it lasts', async () => {
    const cookie = await signIn();
    mock.expireAccessTokens();
    mock.delay('token', (LEASE + 4000) / 1000);
    expect(await everyWorker('/call', cookie)).toEqual([200, 200, 200, 200]);
    expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
  });

  test.each([2000, LEASE + 2000])(
    'the new token is saved though writes fail for %i ms after the rotation',
    async (ms) => {
      const cookie = await signIn();
      const refusing = gate();
      const undo = editJson(mock, 'token', async () => void refusing.open(await backend.refuseWrites()));
      mock.expireAccessTokens();
      const first = workers[0].status('/call', cookie);
      await refusing.opened;
      undo();

      // The other processes keep asking, and so go for the lease the moment that it can be had.
      const others = workers
        .slice(1)
        .map((worker) =>
          eventually(async () => expect(await worker.status('/call', cookie)).toBe(200), 40_000),
        );
      await sleep(ms);
      await backend.acceptWrites();
      expect(await first).toBe(200);
      await Promise.all(others);
      expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
      await expectHealthy(cookie);
    },
  );

  test('a callback that reaches two processes at once is redeemed once, and signs the user in', async () => {
    const browser = new Browser((request) =>
      fetch(new Request(request.url.replace(BASE_URL, workers[0].url), request)),
    );
    const path = (await browser.callbackUrl(`${BASE_URL}/auth/login`)).slice(BASE_URL.length);
    mock.delay('token', 1);
    const answers = await times(2, (i) => workers[i + 1].send(path, browser.cookies(BASE_URL)));
    for (const { headers } of answers) {
      expect(await workers[3].status('/call', headers.getSetCookie()[0].split(';')[0])).toBe(200);
    }
    expect(mock.calls).toMatchObject({ code: 1, reuse: 0 });
  });

  test('logout in one process wins over a refresh in another, and the late tokens are revoked', async () => {
    const cookie = await signIn();
    const [issued, held] = [watchTokens(mock), gate()];
    editJson(mock, 'token', () => held.opened);
    mock.expireAccessTokens();
    const call = workers[0].status('/call', cookie);
    await eventually(() => expect(issued).toHaveLength(1));
    expect(await workers[1].status('/auth/logout', cookie, { method: 'POST' })).toBe(303);
    held.open();
    expect(await call).toBe(401);
    await workers[0].status('/settle', '');
    expect(await everyWorker('/me', cookie)).toEqual([401, 401, 401, 401]);
    expect(await createAuth(options).client.introspect(issued[0].refresh_token)).toEqual({ active: false });
  });

  test('a back-channel logout to one process holds in all', async () => {
    const [cookie, other] = [await signIn('carol'), await signIn('dave')];
    expect(await everyWorker('/me', cookie)).toEqual([200, 200, 200, 200]);
    const body = new URLSearchParams({ logout_token: await logoutToken(mock, { sub: 'carol' }) });
    expect(await workers[2].status('/auth/backchannel-logout', '', { method: 'POST', body })).toBe(200);
    expect(await everyWorker('/me', cookie)).toEqual([401, 401, 401, 401]);
    expect(await everyWorker('/me', other)).toEqual([200, 200, 200, 200]);
  });

  test('a dump shows no token, claim or cookie', async () => {
    const issued = watchTokens(mock);
    const cookie = await signIn({ sub: 'erin-the-subject', email: 'erin@example.com' });
    await expectHealthy(cookie);
    const { session } = await inspector(cookie);
    const dump = JSON.stringify(await backend.dump());
    expect(dump).toContain(session.id);
    const decoded = dump.match(/[\w-]{40,}/g).map((run) => Buffer.from(run, 'base64url').toString('latin1'));
    const tokens = issued.flatMap((answer) => [answer.access_token, answer.refresh_token, answer.id_token]);
    for (const secret of [
      ...tokens,
      'erin-the-subject',
      'erin@example.com',
      session.sid,
      cookie.split('=')[1],
    ]) {
      expect(dump + decoded.join()).not.toContain(secret);
    }
    for (const candidate of new Set(dump.match(/(?<![\w-])[\w-]{43}(?![\w-])/g))) {
      expect(await workers[0].status('/me', `__Host-lanyard=${candidate}`)).toBe(401);
    }
  });

  test('a record that was altered, or moved under another key, is refused', async () => {
    const [alice, bob] = [await signIn('alice'), await signIn('bob')];
    expect(await everyWorker('/me', bob)).toEqual([200, 200, 200, 200]);
    const { store, keyOf } = await inspector(alice);
    const [aliceKey, bobKey] = [await keyOf('session'), await (await inspector(bob)).keyOf('session')];
    const { value } = await store.get(aliceKey);
    await store.replace(bobKey, (await store.get(bobKey)).value, value);
    expect(await everyWorker('/me', bob)).toEqual([401, 401, 401, 401]);
    expect(await everyWorker('/me', alice)).toEqual([200, 200, 200, 200]);
    await store.replace(
      aliceKey,
      value,
      value.slice(0, 99) + (value[99] === 'A' ? 'B' : 'A') + value.slice(100),
    );
    expect(await everyWorker('/me', alice)).toEqual([401, 401, 401, 401]);
  });

  test('while the store is down the answer is 503 with no cookie cleared, and then everyone is signed in', async () => {
    const cookie = await signIn();
    await backend.goDown();
    const answers = await Promise.all(workers.map((worker) => worker.send('/me', cookie)));
    expect(answers.map(({ status, headers }) => [status, headers.getSetCookie()])).toEqual(
      Array(4).fill([503, []]),
    );
    await backend.comeBack();
    await eventually(async () => expect(await everyWorker('/me', cookie)).toEqual([200, 200, 200, 200]));
    await expectHealthy(cookie);
  });

  /** The store as this process sees it, and the keys in it. */
  async function inspector(cookie) {
    const store = storeOn(backend);
    const session = await createAuth({ ...options, store }).getSession(cookie);
    const pattern = { session: `[\\w-]{12}:session:${session.id}`, lease: '[\\w-]{12}:lease:[\\w-]{43}' };
    const keyOf = async (kind) => new RegExp(pattern[kind]).exec(JSON.stringify(await backend.dump()))[0];
    return { store, session, keyOf };
  }
}
