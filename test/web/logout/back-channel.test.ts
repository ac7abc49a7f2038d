import { expect, test } from 'vitest';
import { times } from '../../support/http.js';
import { advance, epoch, eventually, gate } from '../../support/time.js';
import {
  down,
  editIdToken,
  faultyStore,
  idClaims,
  logoutToken,
  startMock,
  world,
} from '../../support/world.js';

async function setUp(options = {}) {
  const made = await world(options);
  const deliver = async (logout_token) =>
    (await made.post('backchannel-logout', { body: new URLSearchParams({ logout_token }) })).status;
  const report = async (claims, header?) => deliver(await logoutToken(made.mock, claims, header));
  const alive = (...signIns) =>
    Promise.all(signIns.map(async ({ cookie }) => Boolean(await made.another().getSession(cookie))));
  return { ...made, deliver, report, alive };
}

test.each([
  ["Hydra's shape", {}, {}],
  ["the spec's shape", { sub: 'alice', exp: epoch() + 3600 }, { typ: 'logout+jwt' }],
])("a sid in %s ends that provider session's sessions, and no others", async (_name, claims, header) => {
  const { signIn, report, alive, mock, auth, events } = await setUp();
  const [first, other] = [await signIn(), await signIn()];
  editIdToken(mock, { sid: first.session.sid });
  const second = await signIn();
  expect(await report({ sid: first.session.sid, iat: epoch() - 200, ...claims }, header)).toBe(200);
  expect(await alive(first, second, other)).toEqual([false, false, true]);
  expect(events.filter(({ reason }) => reason === 'provider')).toHaveLength(2);
  await auth.close();
  expect(mock.calls.revoke).toBe(2);
});

test('a sub alone ends the sessions that began no later, even if they have refreshed since', async () => {
  const { signIn, deliver, alive, mock } = await setUp();
  const [early, bob] = [await signIn(), await signIn('bob')];
  const token = await logoutToken(mock, { sub: 'alice' });
  advance(2);
  mock.expireAccessTokens();
  await early.session.fetch(mock.apiUrl);
  const late = await signIn();
  expect(await deliver(token)).toBe(200);
  expect(await alive(early, late, bob)).toEqual([false, true, true]);
});

test.each(['sid', 'sub'])('a retry by %s is a success, and a replay ends no later sign-in', async (by) => {
  const { signIn, deliver, alive, mock } = await setUp();
  const first = await signIn();
  const token = await logoutToken(mock, { [by]: first.session.user[by] });
  expect([await deliver(token), await deliver(token)]).toEqual([200, 200]);
  advance(2);
  const later = await signIn();
  expect(await deliver(token)).toBe(200);
  expect(await alive(first, later)).toEqual([false, true]);
});

test.each(['sid', 'sub'])('a logout by %s that overtakes its callback wins', async (by) => {
  const store = faultyStore();
  const { mock, auth, report } = await setUp({ store });
  editIdToken(mock, { sid: 'alice' });
  const [reached, held] = [gate(), gate()];
  store.before = (method, key) => {
    if (method !== 'add' || !key.includes(':session:')) return undefined;
    reached.open();
    return held.opened;
  };
  const signingIn = mock.signIn(auth);
  await reached.opened;
  expect(await report({ [by]: 'alice' })).toBe(200);
  expect(await report({ [by]: 'alice', iat: epoch() - 100 })).toBe(200);
  held.open();
  await expect(signingIn).rejects.toThrow('signed out at the provider');
  expect(await auth.sessions.list('alice')).toEqual([]);
  await eventually(() => expect(mock.calls.revoke).toBe(1));
});

test('a newer logout by sub moves the marker forward', async () => {
  const { mock, auth, report } = await setUp();
  await report({ sub: 'alice', iat: epoch() - 100 });
  await report({ sub: 'alice', iat: epoch() - 10 });
  editIdToken(mock, { iat: epoch() - 50 });
  await expect(mock.signIn(auth)).rejects.toThrow('signed out at the provider');
});

test.each([
  ['iss', { iss: 'https://other.example/' }],
  ['aud', { aud: ['another-client'] }],
  ['iat', { iat: epoch() - 301 }],
  ['iat', { iat: epoch() + 3600 }],
  ['iat', { iat: undefined }],
  ['exp', { exp: epoch() - 100 }],
  ['nonce', { nonce: 'n' }],
  ['events', { events: undefined }],
  ['events', { events: { other: {} } }],
  ['events', { events: { 'http://schemas.openid.net/event/backchannel-logout': true } }],
  ['sid', { sub: undefined }],
  ['sid', { sid: { not: 'text' } }],
])('the %s check refuses %o with 400', async (check, changes) => {
  const { signIn, report, alive, events } = await setUp();
  const user = await signIn();
  expect(await report({ sub: 'alice', ...changes })).toBe(400);
  expect(events.at(-1).error.message).toContain(`"${check}" check`);
  expect(await alive(user)).toEqual([true]);
});

test('a forged token, an ID token and an empty form get 400', async () => {
  const { signIn, deliver, alive, mock, post } = await setUp();
  const user = await signIn();
  expect(
    await deliver(await logoutToken({ ...(await startMock()), options: mock.options }, { sub: 'alice' })),
  ).toBe(400);
  expect(await deliver(await mock.sign(idClaims(mock)))).toBe(400);
  expect((await post('backchannel-logout')).status).toBe(400);
  expect(await alive(user)).toEqual([true]);
});

test.each(['add', 'find', 'delete', 'keys'])(
  'a failure of %s is 503, and the retry ends the session',
  async (what) => {
    const store = faultyStore();
    const { signIn, report, alive, mock } = await setUp({ store });
    const user = await signIn();
    await mock.rotateKeys();
    if (what === 'keys') mock.fail('jwks');
    store.before = (method) => method === what && down();
    const claims = { sid: user.session.sid };
    expect([await report(claims), await report(claims)]).toEqual([503, 503]);
    store.before = () => {};
    mock.reset();
    advance(5);
    expect(await report(claims)).toBe(200);
    expect(await alive(user)).toEqual([false]);
  },
);

test('a store too full for the marker still ends the sessions', async () => {
  const store = faultyStore();
  const { signIn, report, alive } = await setUp({ store });
  const user = await signIn();
  store.before = (method) => method === 'add' && down();
  expect([await report({ sub: 'alice' }), await alive(user)]).toEqual([503, [false]]);
});

test.each(['sid', 'sub'])(
  'after a logout by %s, a sign-in with the same sid works at once, and outlives a replay',
  async (by) => {
    const { mock, signIn, deliver, report, alive } = await setUp();
    editIdToken(mock, { sid: 'alice' });
    const first = await signIn();
    const token = await logoutToken(mock, { [by]: 'alice' });
    await deliver(token);
    const second = await signIn();
    expect([await deliver(token), await alive(first, second)]).toEqual([200, [false, true]]);
    await report({ [by]: 'alice' });
    expect(await alive(second)).toEqual([false]);
  },
);

test.each(['sid', 'sub'])(
  'a logout by %s wins over a code that is redeemed half a minute after it',
  async (by) => {
    const { mock, browser, login, report } = await setUp();
    editIdToken(mock, { sid: 'alice' });
    const link = await browser.callbackUrl(login);
    await report({ [by]: 'alice' });
    advance(30);
    expect((await browser.go(link)).text).toContain('signed out at the provider');
  },
);

test('a user whose form was open during the logout, and who authenticates after it, is admitted', async () => {
  const { mock, browser, login, report } = await setUp();
  editIdToken(mock, { sid: 'alice' });
  const form = await browser.go(login);
  await report({ sid: 'alice' });
  advance(30);
  expect((await browser.submit(form, { sub: 'alice' })).text).toBe('alice');
});

test.each(['store', 'key set'])(
  'a logout that is sent once, in an outage of the %s, is applied after it',
  async (what) => {
    const store = faultyStore();
    const { mock, auth, signIn, report, alive } = await setUp({ store });
    const [alice, bob, carol] = [await signIn(), await signIn('bob'), await signIn('carol')];
    await mock.rotateKeys();
    if (what === 'store') store.before = down;
    else mock.fail('jwks');
    expect([await report({ sid: alice.session.sid }), await report({ sub: 'bob' })]).toEqual([503, 503]);
    store.before = () => {};
    mock.reset();
    if (what === 'store') expect(await auth.getSession(alice.cookie)).toBeUndefined();
    advance(5);
    await auth.close();
    expect([await alive(alice, bob, carol), mock.calls.revoke]).toEqual([[false, false, true], 2]);
  },
);

test('300 held logouts cost the store that is down no more than one does', async () => {
  const store = faultyStore();
  const { auth, report } = await setUp({ store, onEvent() {} });
  store.before = down;
  await times(300, (i) => report({ sid: `sid-${i}` }));
  const [keys, third] = [[], gate()];
  store.before = (_method, key) => {
    if (keys.push(key) === 3) third.open();
    down();
  };
  await third.opened;
  await new Promise(setImmediate);
  expect(keys).toHaveLength(3);
  store.before = () => {};
  await auth.close();
});
