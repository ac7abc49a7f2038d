import { expect, test } from 'vitest';
import { times } from '../support/http.js';
import { advance, gate } from '../support/time.js';
import { down, editJson, faultyStore, signedIn } from '../support/world.js';

const setUp = (options = {}) => signedIn({ session: { revalidateEvery: 60 }, ...options });

test('it is off by default', async () => {
  const { auth, cookie, mock } = await signedIn();
  advance(86_400);
  await auth.getSession(cookie);
  expect(mock.calls.userinfo).toBe(0);
});

test('parallel requests share one check, and other processes go by it', async () => {
  const { auth, another, cookie, mock } = await setUp();
  expect(mock.calls.userinfo).toBe(0);
  advance(61);
  expect(await times(30, () => auth.getSession(cookie))).not.toContain(undefined);
  await another().getSession(cookie);
  expect(mock.calls.userinfo).toBe(1);
});

test.each([
  ['a dead grant', ({ mock }) => mock.revokeGrants()],
  ['a 401 for a fresh token', ({ mock }) => mock.suspend('alice')],
  [
    'a 401 for a fresh token, while refreshes on 401 are paused',
    async ({ mock, session }) => {
      mock.suspend('alice');
      await session.fetch(mock.apiUrl);
    },
  ],
])('%s ends the session', async (_name, ban) => {
  const made = await setUp();
  advance(61);
  await ban(made);
  expect(await times(5, () => made.auth.getSession(made.cookie))).toEqual(Array(5).fill(undefined));
  expect(made.events).toContainEqual(expect.objectContaining({ type: 'logout', reason: 'grant_ended' }));
});

test('a token that has merely died is renewed', async () => {
  const { auth, cookie, mock } = await setUp();
  advance(61);
  mock.expireAccessTokens();
  expect(await auth.getSession(cookie)).toBeDefined();
  expect(mock.calls.refresh).toBe(1);
});

test.each([503, 429, 403, 200])(
  'HTTP %i ends nothing, and is not asked again by every request',
  async (status) => {
    const { auth, cookie, mock, events } = await setUp();
    mock.fail('userinfo', { status });
    advance(61);
    for (let i = 0; i < 3; i++) expect(await auth.getSession(cookie)).toBeDefined();
    expect(mock.calls.userinfo).toBe(1);
    expect(events.at(-1)).toMatchObject({ type: 'failure', operation: 'revalidation' });
    advance(30);
    await auth.getSession(cookie);
    expect(mock.calls.userinfo).toBe(2);
  },
);

test('a provider that hangs does not hold requests for long', async () => {
  const { auth, cookie, mock } = await setUp({ timeout: 600 });
  const held = gate();
  editJson(mock, 'userinfo', () => held.opened);
  advance(61);
  for (let i = 0; i < 50; i++) expect(await auth.getSession(cookie)).toBeDefined();
  expect(mock.calls.userinfo).toBe(1);
  held.open();
});

test('without a refresh token a 401 proves nothing', async () => {
  const { auth, cookie, mock } = await setUp({ scopes: ['openid'] });
  mock.expireAccessTokens();
  advance(61);
  expect(await auth.getSession(cookie)).toBeDefined();
});

test('a store that refuses writes turns no check into an error', async () => {
  const store = faultyStore();
  const { auth, cookie, mock } = await setUp({ store });
  store.before = (method) => method === 'get' || down();
  advance(61);
  for (let i = 0; i < 3; i++) expect(await auth.getSession(cookie)).toBeDefined();
  expect(mock.calls.userinfo).toBe(1);
});

test('a new token that expired while the store held it back is no sign of a ban', async () => {
  const store = faultyStore();
  const { auth, cookie, mock } = await setUp({ store });
  const undo = editJson(mock, 'token', () => {
    undo();
    store.before = () => {
      store.before = () => {};
      advance(3601);
      down();
    };
  });
  advance(3601);
  expect(await auth.getSession(cookie)).toBeDefined();
  expect(mock.calls).toMatchObject({ refresh: 2, reuse: 0 });
});
