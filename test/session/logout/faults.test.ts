import { memoryStore } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { times } from '../../support/http.js';
import { advance, eventually } from '../../support/time.js';
import { down, faultyStore, logoutToken, signedIn, watchTokens, world } from '../../support/world.js';

const logouts = (events) => events.filter(({ type }) => type === 'logout');

test('a delete that lands after it has failed is revoked and reported', async () => {
  const { auth, store, mock, post, cookie, session, events } = await signedIn({ store: faultyStore() });
  const token = await session.accessToken();
  const late = [];
  store.before = (method, ...args) => method === 'delete' && late.push(args) && down();
  expect((await post('logout', { headers: { cookie } })).status).toBe(503);
  expect([logouts(events), mock.calls.revoke]).toEqual([[], 0]);
  await store.inner.delete(...late[0]);
  await auth.close();
  expect(logouts(events)).toMatchObject([{ sessionId: session.id, reason: 'user' }]);
  expect(await auth.client.introspect(token)).toEqual({ active: false });
});

test('logouts of one session in two processes at once give one event', async () => {
  const { auth, another, session, events } = await signedIn();
  const results = await Promise.all(
    [auth, another(), another()].map(({ sessions }) => sessions.end(session.id)),
  );
  expect([results.filter(Boolean).length, logouts(events).length]).toEqual([1, 1]);
});

test('a revocation that meets an outage is tried again, and one that is refused is not', async () => {
  const { auth, mock, signIn } = await world();
  const issued = watchTokens(mock);
  const [first, second] = [await signIn(), await signIn()];
  mock.fail('revoke', { times: 3 });
  await first.session.end();
  await auth.close();
  expect([mock.calls.revoke, await auth.client.introspect(issued[0].refresh_token)]).toEqual([
    4,
    { active: false },
  ]);
  mock.fail('revoke', { status: 400, body: { error: 'unsupported_token_type' } });
  await second.session.end();
  await auth.close();
  expect(mock.calls.revoke).toBe(5);
});

test('revocations that are refused as too many all get through in the end', async () => {
  const { auth, mock, signIn } = await world();
  await times(40, () => signIn());
  mock.fail('revoke', { status: 429, headers: { 'retry-after': '30' }, times: 1 });
  expect(await auth.sessions.endAll('alice')).toBe(40);
  advance(31);
  await eventually(() => expect(mock.calls.revoke).toBe(41), 30_000);
});

test('every store step may run twice', async () => {
  const inner = memoryStore();
  const twice =
    (method) =>
    (...args) =>
      inner[method](...args).then(() => inner[method](...args));
  const store = Object.fromEntries(Object.keys(inner).map((method) => [method, twice(method)]));
  const { auth, mock, signIn, post, events } = await world({ store, timeout: 5 });
  const [alice, bob, carol] = [await signIn('alice'), await signIn('bob'), await signIn('carol')];
  mock.revokeGrants('carol');
  mock.expireAccessTokens();
  expect((await alice.session.fetch(mock.apiUrl)).status).toBe(200);
  await expect(carol.session.fetch(mock.apiUrl)).rejects.toMatchObject({ code: 'login_required' });
  expect((await post('logout', { headers: { cookie: alice.cookie } })).headers.get('location')).toContain(
    'id_token_hint',
  );
  const body = new URLSearchParams({ logout_token: await logoutToken(mock, { sid: bob.session.sid }) });
  expect((await post('backchannel-logout', { body })).status).toBe(200);
  await auth.close();
  expect(logouts(events).map(({ sub }) => sub)).toEqual(['carol', 'alice', 'bob']);
  expect(mock.calls).toMatchObject({ code: 3, refresh: 2, revoke: 2, reuse: 0 });
});
