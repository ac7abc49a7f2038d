import { createAuth, memoryStore } from 'lanyard-oidc';
import { expect, test, vi } from 'vitest';
import { times } from '../../support/http.js';
import { advance, eventually } from '../../support/time.js';
import {
  BASE_URL,
  down,
  failure,
  faultyStore,
  logoutToken,
  SECRET,
  signedIn,
  startMock,
  world,
} from '../../support/world.js';

test.each([
  ['in another process', ({ another, session }) => another().sessions.end(session.id)],
  [
    'at the provider',
    async ({ post, mock }) =>
      post('backchannel-logout', {
        body: new URLSearchParams({ logout_token: await logoutToken(mock, { sub: 'alice' }) }),
      }),
  ],
  [
    'while notices cannot be read',
    ({ store, another, session }) => {
      store.before = (_method, key) => key.includes('notice') && down();
      return another().sessions.end(session.id);
    },
  ],
  ['by its idle time', () => advance(101)],
  ['with no notice', ({ store, keys }) => store.delete(keys.find((key) => key.includes(':session:')))],
])('ended() settles when the session ends %s', async (_name, end) => {
  const [store, keys] = [faultyStore(), []];
  store.before = (_method, key) => keys.push(key);
  const made = await signedIn({ store, session: { idleTimeout: 100 } });
  const waiting = times(2, () => made.session.ended());
  await end({ ...made, keys });
  await expect(waiting).resolves.toHaveLength(2);
  await expect(made.session.ended()).resolves.toBeUndefined();
});

test('ended() settles once the function in providers no longer knows the provider, and not when it fails', async () => {
  const mock = await startMock();
  let [answer, asked, hasEnded] = [() => mock.options, 0, false];
  const providers = () => ++asked && answer();
  const auth = createAuth({ baseUrl: BASE_URL, secret: SECRET, store: memoryStore(), providers });
  const session = await auth.getSession(await mock.signIn(auth, 'alice', { provider: 'acme' }));
  const waiting = session.ended().then(() => (hasEnded = true));
  answer = down;
  await eventually(() => {
    advance(301);
    expect(asked).toBe(3);
  });
  expect(hasEnded).toBe(false);
  answer = () => undefined;
  advance(301);
  await waiting;
});

test('an outage settles nothing, and an abort gives its reason', async () => {
  const { session, store } = await signedIn({ store: faultyStore() });
  let calls = 0;
  store.before = () => ++calls && down();
  const abort = new AbortController();
  const waiting = failure(session.ended({ signal: abort.signal }));
  await eventually(() => expect(calls).toBeGreaterThan(1));
  abort.abort('closed');
  expect(await waiting).toBe('closed');
});

test('10,000 sockets on 300 sessions share one timer and 100 reads a second, and each hears of its own end', async () => {
  const { signIn, auth, another, store } = await world({ store: faultyStore() });
  const ids = [];
  for (let i = 0; i < 30; i++)
    ids.push(...(await times(10, async (j) => (await signIn(`user-${i}-${j}`)).session.id)));
  const sessions = await Promise.all(ids.map((id) => auth.sessions.get(id)));
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  const settled = [];
  for (let i = 0; i < 10_000; i++) sessions[i % 300].ended().then(() => settled.push(i % 300));
  expect(vi.getTimerCount()).toBe(1);
  const calls = [];
  store.before = (method) => calls.push(method);
  const second = async () => {
    await vi.advanceTimersByTimeAsync(1000);
    for (let i = 0; i < 50; i++) await new Promise(setImmediate);
  };
  for (let i = 0; i < 5; i++) await second();
  expect(calls.length).toBeLessThanOrEqual(5 * 101);
  // The one that was read last, and so is furthest from its next turn.
  await another({ logout: { revoke: false } }).sessions.end(ids[99]);
  await second();
  expect([settled.length, new Set(settled)]).toEqual([34, new Set([99])]);
});
