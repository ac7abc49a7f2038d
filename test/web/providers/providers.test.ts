import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import express from 'express';
import { createAuth, memoryStore } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { lanyard, requireUser } from 'lanyard-oidc/express';
import { describe, expect, test } from 'vitest';
import { Browser, plain } from '../../support/browser.js';
import { serve, times } from '../../support/http.js';
import { advance, sleep } from '../../support/time.js';
import { BASE_URL, browserFor, down, logoutToken, SECRET, signedIn, startMock } from '../../support/world.js';

const LOGIN = `${BASE_URL}/auth/login`;
const APP = { baseUrl: BASE_URL, secret: SECRET, refreshTokens: true };

describe.each([
  ['listed', (all) => all],
  ['resolved', (all) => async (name) => all[name]],
])('%s providers', (kind, given) => {
  async function setUp(options = {}) {
    // This profile sends no `iss`.
    const [staff, guests] = await times(2, () => startMock({ profile: 'eurofurence' }));
    const events = [];
    const providers = given({
      staff: eurofurence(staff.options),
      guests: guests.options,
      twin: staff.options,
    });
    const all = {
      ...APP,
      providers,
      store: memoryStore(),
      onEvent: (event) => events.push(event),
      ...options,
    };
    const another = () => createAuth(all);
    const auth = another();
    const signIn = async (provider, mock = staff) => {
      const cookie = await mock.signIn(auth, 'alice', { provider });
      return { cookie, session: await auth.getSession(cookie) };
    };
    return { staff, guests, auth, another, events, signIn, browser: browserFor(auth) };
  }

  test('the chooser leads on with the query, and an unknown name gets it again', async () => {
    const { browser } = await setUp();
    const page = await browser.go(`${LOGIN}?returnTo=/cart%22`);
    const way =
      kind === 'listed'
        ? `href="${LOGIN}?returnTo=%2Fcart%22&provider=guests"`
        : 'name="returnTo" value="/cart""';
    expect([page.status, plain(page)]).toEqual([200, expect.stringContaining(way)]);
    for (const name of ['nobody', 'constructor', '__proto__', '../x']) {
      expect((await browser.go(`${LOGIN}?provider=${name}`)).status).toBe(404);
      expect((await browser.go(`${BASE_URL}/auth/callback/${name.replace('../', '')}`)).status).toBe(404);
    }
  });

  test('one browser has one session, and the one that it replaces is ended and revoked', async () => {
    const { browser, auth, staff, events } = await setUp();
    await browser.signIn(`${LOGIN}?provider=staff`);
    const first = browser.cookies(BASE_URL);
    await browser.signIn(`${LOGIN}?provider=guests`);
    const session = await auth.getSession(browser.cookies(BASE_URL));
    await auth.close();
    expect([session.provider, await auth.getSession(first), staff.calls.revoke]).toEqual([
      'guests',
      undefined,
      1,
    ]);
    expect(events.map(({ type, provider }) => `${type} ${provider}`)).toEqual([
      'login staff',
      'logout staff',
      'login guests',
    ]);
    expect((await browser.request(`${BASE_URL}/auth/logout`, { method: 'POST' })).next).toContain(
      session.user.iss,
    );
  });

  test("an answer at another provider's address is a mix-up, and its code goes nowhere", async () => {
    const { browser, staff, guests } = await setUp();
    const link = await browser.callbackUrl(`${LOGIN}?provider=staff`);
    expect(link).toContain('/auth/callback/staff?');
    for (const other of ['guests', 'twin']) {
      expect(plain(await browser.go(link.replace('/staff?', `/${other}?`)))).toContain('"provider" check');
    }
    expect([staff.calls.token, guests.calls.token]).toEqual([0, 0]);
  });

  test('names share no sessions, even on one issuer and client', async () => {
    const { auth, signIn } = await setUp();
    const { cookie, session } = await signIn('staff');
    for (const name of ['twin.', ''])
      expect(await auth.getSession(cookie.replace('staff.', name))).toBeUndefined();
    const twin = auth.provider('twin').sessions;
    expect([await twin.get(session.id), await twin.endAll('alice')]).toEqual([undefined, 0]);
    await expect(auth.sessions.endAll('alice')).rejects.toThrow('auth.provider(name)');
  });

  test('a new process finds the provider for a job and for a back-channel logout', async () => {
    const { another, signIn, guests } = await setUp();
    const [kept, ended] = [await signIn('staff'), await signIn('guests', guests)];
    guests.expireAccessTokens();
    expect((await (await another().sessions.get(ended.session.id)).fetch(guests.apiUrl)).status).toBe(200);
    expect(await another().provider('guests').sessions.list('alice')).toMatchObject([
      { id: ended.session.id },
    ]);
    const service = another().provider('guests').client.service({ apis: [] });
    await times(2, () => service.accessToken());
    expect(guests.calls.clientCredentials).toBe(1);

    const body = new URLSearchParams({ logout_token: await logoutToken(guests, { sub: 'alice' }) });
    const report = async (name) =>
      (
        await another().handle(
          new Request(`${BASE_URL}/auth/backchannel-logout/${name}`, { method: 'POST', body }),
        )
      ).status;
    expect([await report('staff'), await report('guests')]).toEqual([400, 200]);
    const alive = await Promise.all([kept, ended].map(({ cookie }) => another().getSession(cookie)));
    expect(alive.map(Boolean)).toEqual([true, false]);
  });

  test('requireUser({ provider }) sends anyone else to that provider', async () => {
    const { server, url } = await serve();
    const { auth } = await setUp({ baseUrl: url });
    const say = (req, res) => res.send(req.auth.provider);
    server.on(
      'request',
      express()
        .use(lanyard(auth))
        .get('/', requireUser(), say)
        .get('/staff', requireUser({ provider: 'staff' }), say),
    );
    const browser = new Browser();
    expect((await browser.signIn(`${url}/auth/login?provider=guests`)).text).toBe('guests');
    expect((await browser.signIn(`${url}/staff`)).text).toBe('staff');
  });

  test('originalProvider keeps its sessions and its registered addresses', async () => {
    const { mock, store, cookie, session, auth: before } = await signedIn();
    const providers = given({ main: mock.options, twin: mock.options });
    const auth = createAuth({ ...APP, store, providers, originalProvider: 'main' });
    expect([await auth.getSession(cookie), await auth.sessions.get(session.id)]).toMatchObject(
      Array(2).fill({ id: session.id, provider: 'main' }),
    );
    const browser = browserFor(auth);
    const link = await browser.callbackUrl(`${LOGIN}?provider=main`);
    expect([new URL(link).pathname, (await browser.go(link)).text]).toEqual(['/auth/callback', 'alice']);
    expect(await before.getSession(browser.cookies(BASE_URL))).toBeDefined();
    const body = new URLSearchParams({ logout_token: await logoutToken(mock, { sub: 'alice' }) });
    await auth.handle(new Request(`${BASE_URL}/auth/backchannel-logout`, { method: 'POST', body }));
    expect(await auth.getSession(cookie)).toBeUndefined();
  });
});

test("the app's options are defaults, and its onLogin runs after a provider's own", async () => {
  const mock = await startMock();
  const calls = [];
  const auth = createAuth({
    ...APP,
    scopes: 'openid shared',
    roles: (_user, provider) => [`from ${provider}`],
    onLogin: ({ provider }) => void calls.push(provider),
    providers: {
      a: mock.options,
      b: { ...mock.options, scopes: 'openid own', onLogin: () => void calls.push('own') },
    },
  });
  const [a, b] = [
    await auth.getSession(await mock.signIn(auth)),
    await auth.getSession(await mock.signIn(auth, 'alice', { provider: 'b' })),
  ];
  expect([a.scopes[1], a.roles, b.scopes[1], calls]).toEqual([
    'shared',
    ['from a'],
    'own',
    ['a', 'own', 'b'],
  ]);
});

test.each([
  ['"clientSecret" cannot stand beside', { clientSecret: 'x' }],
  ['"providers" must be', { providers: {} }],
  ['"providers.a b"', { providers: { 'a b': {} } }],
  ['provider "a" is wrong. The option "clientId"', { providers: { a: { issuer: 'https://id.example' } } }],
  ['"originalProvider"', { originalProvider: 'b' }],
])('%s is said at start', (said, options) => {
  const providers = { a: { issuer: 'https://id.example', clientId: 'shop' } };
  expect(() => createAuth({ ...APP, providers, ...options })).toThrow(said);
});

describe('a resolver', () => {
  test('is asked once in 5 minutes, signs nobody out by failing, and ends access by forgetting', async () => {
    const mock = await startMock();
    let [answer, asked] = [() => mock.options, 0];
    const options = { ...APP, store: memoryStore(), providers: async () => ++asked && answer() };
    const auth = createAuth(options);
    const cookie = await mock.signIn(auth, 'alice', { provider: 'acme.example' });
    await times(10, () => auth.getSession(cookie));
    expect(asked).toBe(1);
    answer = down;
    advance(301);
    expect((await auth.getSession(cookie)).provider).toBe('acme.example');
    await expect(createAuth(options).getSession(cookie)).rejects.toMatchObject({ status: 503 });
    answer = () => undefined;
    advance(6);
    expect(await auth.getSession(cookie)).toBeUndefined();
  });

  test('that fails loses no logout, whichever way the name is spelled', async () => {
    const mock = await startMock();
    let answer = () => ({ ...mock.options, roles: () => [] });
    const options = { ...APP, store: memoryStore(), providers: async () => answer(), onEvent() {} };
    const [auth, other] = [createAuth(options), createAuth(options)];
    const cookie = await mock.signIn(auth, 'alice', { provider: 'ACME' });
    advance(301);
    await auth.provider('ACME').client.metadata();
    expect(mock.calls.discovery).toBe(1);

    answer = down;
    const body = new URLSearchParams({ logout_token: await logoutToken(mock, { sub: 'alice' }) });
    const request = new Request(`${BASE_URL}/auth/backchannel-logout/acme`, { method: 'POST', body });
    expect((await other.handle(request)).status).toBe(503);
    answer = () => mock.options;
    await other.close();
    expect(await auth.getSession(cookie)).toBeUndefined();
  });

  test('keeps 1,000 providers, and nothing of 100,000 unknown names', async () => {
    setFlagsFromString('--expose-gc');
    const gc = runInNewContext('gc');
    const heap = async () => {
      for (let i = 0; i < 3; i++) await sleep(30).then(() => gc());
      return process.memoryUsage().heapUsed;
    };
    const mock = await startMock();
    const metadata = await (await fetch(`${mock.options.issuer}.well-known/openid-configuration`)).text();
    const providers = (name) => (name.startsWith('known') ? mock.options : undefined);
    const auth = createAuth({ ...APP, providers, fetch: async () => new Response(metadata) });
    const use = async (from, to) => {
      for (let i = from; i < to; i++) await auth.provider(`known-${i}`).client.metadata();
      return heap();
    };
    const [empty, full] = [await heap(), await use(0, 1000)];
    expect(full - empty).toBeLessThan(40e6);
    for (let i = 0; i < 100_000; i++) await auth.getSession(`__Host-lanyard=unknown-${i}.${'a'.repeat(43)}`);
    expect((await use(1000, 2500)) - full).toBeLessThan(2e6);
  });
});
