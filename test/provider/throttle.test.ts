import { expect, test } from 'vitest';
import { times } from '../support/http.js';
import { advance, eventually, gate, sleep } from '../support/time.js';
import { failure, faultyStore, world } from '../support/world.js';

/** `count` users, whose tokens have all expired. */
async function crowd(count, options = {}) {
  const made = await world({ store: faultyStore(), ...options });
  const users = [];
  for (let i = 0; i < count; i += 10) users.push(...(await times(10, (j) => made.signIn(`user-${i + j}`))));
  advance(3601);
  made.mock.reset();
  const outcome = (session) =>
    session.accessToken().then(
      () => 'ok',
      (error) => error.code,
    );
  const refreshAll = (some = users) => Promise.all(some.map(({ session }) => outcome(session)));
  return { ...made, users, outcome, refreshAll };
}

const isRefresh = async (request) => (await request.text()).includes('grant_type=refresh_token');

function holdRefreshes(mock) {
  const held = { count: 0, ...gate() };
  held.undo = mock.intercept('token', async (request, next) => {
    if (await isRefresh(request)) await (++held.count && held.opened);
    return next();
  });
  return held;
}

test('a healthy provider serves a crowd, with a cap that rises to meet it', async () => {
  const { mock, refreshAll, events } = await crowd(300, { timeout: 60 });
  let [open, most] = [0, 0];
  mock.intercept('token', async (_request, next) => {
    most = Math.max(most, ++open);
    await sleep(300);
    return next().finally(() => open--);
  });
  expect(await refreshAll()).toEqual(Array(300).fill('ok'));
  expect(most).toBeGreaterThan(16);
  expect(most).toBeLessThanOrEqual(64);
  expect(events.at(-1)).toMatchObject({ type: 'refresh', duration: expect.any(Number) });
  expect(events[0]).toMatchObject({ type: 'login', duration: expect.any(Number) });
});

test('a provider that hangs gets 8 refreshes; the rest leave, cost nothing, and lose nothing', async () => {
  const { mock, auth, store, users, another, refreshAll, outcome, signIn } = await crowd(100, { timeout: 2 });
  const held = holdRefreshes(mock);
  const elsewhere = another();
  const twins = await Promise.all(users.slice(0, 4).map(({ cookie }) => elsewhere.getSession(cookie)));
  const first = refreshAll();
  await eventually(() => expect(held.count).toBe(8));
  expect(new Set([...(await Promise.all(twins.map(outcome))), ...(await first)])).toEqual(
    new Set(['provider_unavailable']),
  );
  await elsewhere.close();
  expect(await auth.health()).toEqual({
    ok: true,
    store: { ok: true, unsavedTokens: 0 },
    provider: { ok: false, refreshing: 8, queued: 0 },
  });

  const calls = [];
  store.before = (method, key) => calls.push([method, key]);
  await eventually(() => expect(calls.length).toBeGreaterThan(16));
  expect(new Set(calls.map(([method]) => method))).toEqual(new Set(['touch']));
  expect(new Set(calls.map(([, key]) => key)).size).toBe(8);
  expect((await signIn('newcomer')).session.user.sub).toBe('newcomer');

  held.open();
  await auth.close();
  expect(mock.calls.refresh).toBe(8);
  const patient = another({ timeout: 60 });
  expect(
    await Promise.all(users.map(async ({ cookie }) => outcome(await patient.getSession(cookie)))),
  ).toEqual(Array(100).fill('ok'));
  expect(mock.calls.reuse).toBe(0);
});

test('requests that are never answered do not block a provider that is back', async () => {
  const { mock, users, refreshAll } = await crowd(30, { timeout: 2 });
  const held = holdRefreshes(mock);
  await refreshAll(users.slice(0, 10));
  held.undo();
  advance(6);
  expect(await refreshAll(users.slice(10, 11))).toEqual(['ok']);
  expect(await refreshAll(users.slice(11))).toEqual(Array(19).fill('ok'));
});

test('a caller who aborts while queued causes no request', async () => {
  const { mock, auth, users } = await crowd(20);
  const [held, abort] = [holdRefreshes(mock), new AbortController()];
  const calls = users.map(({ session }) => failure(session.fetch(mock.apiUrl, { signal: abort.signal })));
  await eventually(async () =>
    expect((await auth.health()).provider).toMatchObject({ refreshing: 8, queued: 12 }),
  );
  abort.abort();
  await Promise.all(calls);
  held.open();
  await auth.close();
  expect(mock.calls.refresh).toBe(8);
});

test("one session's Retry-After holds for all, and a token that still works is used meanwhile", async () => {
  const { mock, users, refreshAll, signIn } = await crowd(20);
  const early = await signIn('early');
  advance(3580);
  mock.fail('token', { status: 429, headers: { 'retry-after': '15' }, times: 1 });
  await refreshAll(users.slice(0, 1));
  const error = await failure(users[1].session.accessToken());
  expect([error.code, error.retryAfter > 0]).toEqual(['provider_unavailable', true]);
  expect(new Set(await refreshAll())).toEqual(new Set(['provider_unavailable']));
  expect([await refreshAll([early]), mock.calls.token]).toEqual([['ok'], 2]);
  advance(15);
  expect(await refreshAll()).toEqual(Array(20).fill('ok'));
});

test('a provider that is down is asked by a few, and then serves all', async () => {
  const { mock, refreshAll } = await crowd(100, { timeout: 30 });
  const undo = mock.fail('token');
  expect(new Set(await refreshAll())).toEqual(new Set(['provider_unavailable']));
  expect(mock.calls.token).toBeLessThanOrEqual(12);
  undo();
  advance(5);
  expect(await refreshAll()).toEqual(Array(100).fill('ok'));
});

test.each([{ 'retry-after': '1' }, {}])(
  'at 20 requests a second and 429 with %j, most requests succeed, and so do sign-ins',
  async (headers) => {
    const { mock, users, another, outcome, signIn } = await crowd(120, { timeout: 30 });
    const seen = { window: 0, used: 0, served: 0, refused: 0 };
    mock.intercept('token', (_request, next) => {
      const window = Math.floor(Date.now() / 1000);
      if (window !== seen.window) Object.assign(seen, { window, used: 0 });
      if (++seen.used <= 20) return ++seen.served && next();
      return ++seen.refused && Response.json({ error: 'too_many_requests' }, { status: 429, headers });
    });
    const processes = [another(), another()];
    const refreshing = users.map(async ({ cookie }, i) => {
      const session = await processes[i % 2].getSession(cookie);
      while ((await outcome(session)) !== 'ok') await sleep(100);
    });
    await eventually(() => expect(seen.served).toBeGreaterThan(15));
    await Promise.all([
      ...refreshing,
      times(10, (i) => (i % 2 ? signIn(`new-${i}`) : mock.signIn(processes[0], `new-${i}`))),
    ]);
    expect([seen.served, mock.calls.reuse]).toEqual([130, 0]);
    expect(seen.refused).toBeLessThan(65);
  },
);

test("a service's long Retry-After holds for that service, and for sign-ins only a moment", async () => {
  const { mock, auth, signIn } = await world();
  const service = auth.client.service({ apis: [] });
  mock.fail('token', { status: 429, headers: { 'retry-after': '3600' }, times: 1 });
  await failure(service.accessToken());
  expect((await signIn()).session.user.sub).toBe('alice');
  expect((await failure(service.accessToken())).code).toBe('provider_unavailable');
});
