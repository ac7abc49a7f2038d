import { describe, expect, test } from 'vitest';
import { times } from '../support/http.js';
import { advance, eventually, gate } from '../support/time.js';
import { down, editJson, faultyStore, signedIn, world } from '../support/world.js';

/** The counts start after the sign-in, which asks userinfo once. */
async function setUp(options = {}) {
  const made = await signedIn({ session: { revalidateEvery: 60 }, ...options });
  made.mock.reset();
  return made;
}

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
  for (const seconds of [0, 31]) {
    advance(seconds);
    expect(await times(5, () => made.auth.getSession(made.cookie))).toEqual(Array(5).fill(undefined));
  }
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

describe('where userinfo refuses every token', () => {
  const REFUSALS = [{ status: 401, body: { error: 'invalid_token' } }, { status: 401 }];

  test.each(REFUSALS)('with %j, all stay with one warning, and a refresh is the check', async (refusal) => {
    const { mock, auth, signIn, events } = await world({ session: { revalidateEvery: 300 } });
    mock.fail('userinfo', refusal);
    const users = [await signIn('alice'), await signIn('bob')];
    const alive = () => Promise.all(users.map(async ({ cookie }) => Boolean(await auth.getSession(cookie))));
    for (let round = 1; round <= 2; round++) {
      advance(301);
      expect([await alive(), await alive(), mock.calls.refresh]).toEqual([
        [true, true],
        [true, true],
        2 * round,
      ]);
    }
    expect(events.filter(({ type }) => /warning|failure/.test(type))).toMatchObject([
      { code: 'userinfo_refused' },
    ]);
    mock.revokeGrants('bob');
    advance(301);
    expect(await alive()).toEqual([true, false]);
  });

  test('sessions from before revalidateEvery was set stay too', async () => {
    const { mock, another, cookie } = await signedIn();
    mock.fail('userinfo', REFUSALS[0]);
    advance(301);
    expect(await another({ session: { revalidateEvery: 300 } }).getSession(cookie)).toBeDefined();
  });
});

test('a user who is suspended just after sign-in is caught by another process too', async () => {
  const { mock, another, cookie } = await setUp();
  mock.suspend('alice');
  advance(61);
  expect(await another().getSession(cookie)).toBeUndefined();
});

test("a proxy's 401 page bans nobody", async () => {
  const { mock, auth, cookie } = await setUp();
  mock.fail('userinfo', { status: 401 });
  advance(61);
  expect(await auth.getSession(cookie)).toBeDefined();
});

test('an outage of userinfo stops no sign-in', async () => {
  const { mock, signIn } = await world({ session: { revalidateEvery: 60 } });
  mock.fail('userinfo');
  expect((await signIn()).session.user.sub).toBe('alice');
});

test.each([400, 403, 404])('after a %i with {} from userinfo, a refresh decides', async (status) => {
  const { mock, auth, cookie } = await setUp();
  mock.fail('userinfo', { status, body: {} });
  advance(61);
  expect([Boolean(await auth.getSession(cookie)), mock.calls.refresh]).toEqual([true, 1]);
  mock.revokeGrants();
  advance(61);
  expect(await auth.getSession(cookie)).toBeUndefined();
});

test('a userinfo that starts to refuse everyone ends 25 sessions, and withholds the rest until it stops', async () => {
  const { mock, auth, signIn, events } = await world({ session: { revalidateEvery: 60 } });
  const users = await times(30, (i) => signIn(`user-${i}`));
  mock.fail('userinfo', { status: 401, body: {} });
  advance(61);
  const alive = async () => (await times(30, (i) => auth.getSession(users[i].cookie))).filter(Boolean).length;
  // A request waits only 2 s for its check, and 30 of them can take longer on a busy machine.
  await eventually(async () => expect(await alive()).toBe(0));
  advance(30);
  await eventually(async () =>
    expect([await alive(), events.filter(({ type }) => type === 'warning').length]).toEqual([0, 1]),
  );
  mock.reset();
  advance(30);
  await eventually(async () => expect(await alive()).toBe(5));
});

test('a 403 whose header names a missing scope is not asked again with a new token', async () => {
  const { mock, session } = await setUp({ claimsFrom: 'userinfo' });
  const headers = { 'www-authenticate': 'Bearer error="insufficient_scope"' };
  mock.fail('userinfo', { status: 403, body: {}, headers });
  await expect(session.revalidate()).rejects.toMatchObject({ providerError: 'insufficient_scope' });
  expect(mock.calls.refresh).toBe(0);
});
