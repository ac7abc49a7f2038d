import { createAuth, memoryStore } from 'lanyard-oidc';
import { describe, expect, test } from 'vitest';
import named from '../../fixtures/format-1-named.json' with { type: 'json' };
import { siteOf } from '../../support/site.js';
import { advance, eventually } from '../../support/time.js';
import {
  BASE_URL,
  down,
  editIdToken,
  faultyStore,
  logoutToken,
  SECRET,
  startMock,
} from '../../support/world.js';

async function setUp(providersOf, more = {}) {
  const mock = await startMock();
  const events = [];
  const options = {
    baseUrl: BASE_URL,
    secret: SECRET,
    store: memoryStore(),
    refreshTokens: true,
    logout: { frontChannel: true },
    providers: providersOf(mock.options),
    onEvent: (event) => events.push(event),
    ...more,
  };
  const another = () => createAuth(options);
  const auth = another();
  const signIn = async (provider, sub = 'alice') => {
    const cookie = await mock.signIn(auth, sub, { provider });
    return { ...(await auth.getSession(cookie)), isLive: async () => Boolean(await auth.getSession(cookie)) };
  };
  /** Each report goes to a process that has used no provider yet. */
  const post = async (name, logout_token, to = another()) =>
    (
      await to.handle(
        new Request(`${BASE_URL}/auth/backchannel-logout${name}`, {
          method: 'POST',
          body: new URLSearchParams({ logout_token }),
        }),
      )
    ).status;
  const ways = {
    'a logout token with a sid': async (name, { sid }, to?) =>
      post(name, await logoutToken(mock, { sid }), to),
    'a logout token with a sub': async (name, _session, to?) =>
      post(name, await logoutToken(mock, { sub: 'alice' }), to),
    'the front channel': (name, { sid }, to = another()) =>
      to.handle(new Request(`${BASE_URL}/auth/frontchannel-logout${name}?sid=${sid}`)),
  };
  return { mock, auth, another, events, signIn, post, ways };
}

const WAYS = ['a logout token with a sid', 'a logout token with a sub', 'the front channel'];

describe.each([
  ['listed', (client) => ({ staff: client, twin: client })],
  ['resolved', (client) => () => client],
])('two %s names of one client', (_kind, providersOf) => {
  test.each(WAYS)("%s at one's address ends the other's session, and no other user's", async (way) => {
    const { signIn, ways, events } = await setUp(providersOf);
    const [alice, bob] = [await signIn('twin'), await signIn('twin', 'bob')];
    await ways[way]('/staff', alice);
    expect([await alice.isLive(), await bob.isLive()]).toEqual([false, true]);
    expect(events.filter(({ type }) => type === 'logout')).toMatchObject([
      { provider: 'twin', sessionId: alice.id },
    ]);
  });

  test("a logout overtakes the other's sign-in, and its replay ends no later one", async () => {
    const { mock, auth, post, signIn } = await setUp(providersOf);
    editIdToken(mock, { sid: 'same' });
    const browser = siteOf(auth).newBrowser();
    const callback = await browser.callbackUrl(`${BASE_URL}/auth/login?provider=twin`);
    advance(2);
    const token = await logoutToken(mock, { sid: 'same' });
    await post('/staff', token, auth);
    expect((await browser.go(callback)).status).toBe(400);
    advance(2);
    const later = await signIn('twin');
    expect([await post('/staff', token), await later.isLive()]).toEqual([200, true]);
  });

  test.each(WAYS)("while the store only reads, %s holds for the other's session too", async (way) => {
    const store = faultyStore();
    const { signIn, ways, auth } = await setUp(providersOf, { store });
    const alice = await signIn('twin');
    store.before = (method) => ['get', 'find'].includes(method) || down();
    await ways[way]('/staff', alice, auth);
    expect(await alice.isLive()).toBe(false);
    store.before = () => {};
  });

  test("a logout that meets a store outage ends the other's session later", async () => {
    const store = faultyStore();
    const { signIn, ways } = await setUp(providersOf, { store });
    const alice = await signIn('twin');
    store.before = down;
    expect(await ways[WAYS[0]]('/staff', alice)).toBe(503);
    store.before = () => {};
    await eventually(async () => expect(await alice.isLive()).toBe(false));
  });
});

test('a logout waits for a twin whose look-up fails', async () => {
  let isDown = false;
  const { signIn, ways } = await setUp((client) => (name) => (isDown && name === 'twin' ? down() : client));
  const alice = await signIn('twin');
  isDown = true;
  expect(await ways[WAYS[0]]('/staff', alice)).toBe(503);
  isDown = false;
  await eventually(async () => expect(await alice.isLive()).toBe(false));
});

test.each(['evil', 'ACME'])(
  "a customer named %s, who copies another's issuer and client id, gets none of its tokens",
  async (evil) => {
    const theirs = await startMock();
    const endpoints = {
      jwks_uri: `${theirs.options.issuer}.well-known/jwks.json`,
      revocation_endpoint: `${theirs.options.issuer}oauth2/revoke`,
    };
    const { mock, signIn, post, auth } = await setUp(
      (client) => (name) => (name === evil ? { ...client, endpoints } : client),
    );
    const alice = await signIn('acme');
    const forged = await logoutToken(theirs, { iss: mock.options.issuer, sub: 'alice' });
    expect(await post(`/${evil}`, forged, auth)).toBe(200);
    await auth.close();
    expect([await alice.isLive(), theirs.calls.revoke]).toEqual([true, 0]);
  },
);

describe.each([
  ['Main', 'main'],
  ['main', 'Main'],
  ['ACME', 'acme'],
])('where a resolver ignores case, a user who came by %s', (typed, other) => {
  const start = async () => {
    const made = await setUp((client) => () => client, { originalProvider: 'main' });
    return { ...made, alice: await made.signIn(typed), sessions: made.another().provider(other).sessions };
  };

  test.each(WAYS)(`is signed out by %s at ${other}`, async (way) => {
    const { ways, alice } = await start();
    await ways[way](other === 'main' ? '' : `/${other}`, alice);
    expect(await alice.isLive()).toBe(false);
  });

  test(`is listed, found and ended under ${other}`, async () => {
    const { sessions, alice, signIn } = await start();
    const [second, third] = [await signIn(other), await signIn(typed)];
    expect((await sessions.list('alice')).map(({ id }) => id)).toEqual([alice.id, second.id, third.id]);
    expect([(await sessions.get(third.id)).id, await sessions.end(third.id)]).toEqual([third.id, true]);
    expect([await sessions.endAll('alice'), await alice.isLive(), await second.isLive()]).toEqual([
      2,
      false,
      false,
    ]);
  });
});

test("a twin's session that a released version stored is found too", async () => {
  advance((named.writtenAt - Date.now()) / 1000);
  const store = memoryStore();
  for (const { key, value, indexes } of named.entries) await store.add(key, value, 86_400_000, indexes);
  const { staff } = named.options.providers;
  const auth = createAuth({
    ...named.options,
    store,
    providers: { staff, twin: staff },
    logout: { frontChannel: true },
  });
  const { sid } = await auth.getSession(named.cookie);
  await auth.handle(new Request(`${named.options.baseUrl}/auth/frontchannel-logout/twin?sid=${sid}`));
  expect(await auth.getSession(named.cookie)).toBeUndefined();
});
