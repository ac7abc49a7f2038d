import { generateKeyPairSync } from 'node:crypto';
import { createAuth } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { siteOf } from '../../support/site.js';
import { advance, sleep } from '../../support/time.js';
import { BASE_URL, down, faultyStore, logoutToken, SECRET, startMock } from '../../support/world.js';

const LOGIN = `${BASE_URL}/auth/login?provider=acme`;

async function setUp(entryOf = (mock) => mock.options, more = {}, mockOptions = {}) {
  const mock = await startMock(mockOptions);
  const [events, store] = [[], faultyStore()];
  const customer = { entry: () => entryOf(mock) };
  const options = {
    baseUrl: BASE_URL,
    secret: SECRET,
    store,
    providers: (name) => (name === 'acme' ? customer.entry() : undefined),
    onEvent: (event) => events.push(event),
    ...more,
  };
  const auth = createAuth(options);
  const browser = siteOf(auth).newBrowser();
  return { mock, auth, browser, customer, events, store, options };
}

const backChannel = async (auth, mock, claims) =>
  auth.handle(
    new Request(`${BASE_URL}/auth/backchannel-logout/acme`, {
      method: 'POST',
      body: new URLSearchParams({ logout_token: await logoutToken(mock, claims) }),
    }),
  );

test.each([
  ['plain data', (mock) => ({ ...mock.options })],
  ['an inline function', (mock) => ({ ...mock.options, roles: (user) => user.groups })],
])('a held logout still holds after the next look-up, for an entry with %s', async (_name, entryOf) => {
  const { mock, auth, browser, store } = await setUp(entryOf);
  await browser.signIn(LOGIN);
  const { sid } = await auth.getSession(browser.cookies(BASE_URL));
  advance(295);
  store.before = (method) => ['get', 'find'].includes(method) || down();
  try {
    expect((await backChannel(auth, mock, { sid })).status).toBe(503);
    expect((await browser.go(BASE_URL)).text).toBe('anonymous');
    advance(10);
    expect((await browser.go(BASE_URL)).text).toBe('anonymous');
  } finally {
    store.before = () => {};
  }
});

test.each([
  ['is removed', () => undefined],
  ['gets another issuer', (other) => other.options],
])('session.ended() resolves when the entry %s', async (_name, next) => {
  const { auth, browser, customer } = await setUp();
  const other = await startMock();
  await browser.signIn(LOGIN);
  const session = await auth.getSession(browser.cookies(BASE_URL));
  const closed = new AbortController();
  const ended = session.ended({ signal: closed.signal }).then(
    () => 'ended',
    () => {},
  );
  customer.entry = () => next(other);
  advance(301);
  expect((await browser.go(BASE_URL)).text).toBe('anonymous');
  const outcome = await Promise.race([ended, sleep(15_000, 'still open')]);
  closed.abort();
  expect(outcome).toBe('ended');
});

test.each([
  ['PEM', (key) => key.export({ type: 'pkcs8', format: 'pem' })],
  ['KeyObject', (key) => key],
])('a new private key as a %s is used within 5 minutes', async (_name, form) => {
  const [old, next] = [1, 2].map(() => generateKeyPairSync('ec', { namedCurve: 'P-256' }));
  let pair = old;
  const entryOf = ({ options: { issuer, clientId } }) => ({
    issuer,
    clientId,
    clientAuth: { privateKey: form(pair.privateKey) },
  });
  const { browser } = await setUp(entryOf, {}, { clientAuth: { publicKey: next.publicKey } });
  await browser.request(LOGIN);
  pair = next;
  advance(301);
  expect((await browser.signIn(LOGIN)).text).toContain('acme:alice');
});

test.each(['back', 'front'])('a %s-channel logout for a name that the app lacks is reported', async (way) => {
  const { mock, auth, customer, events } = await setUp();
  customer.entry = () => undefined;
  if (way === 'back') await backChannel(auth, mock, { sid: 's' });
  else await auth.handle(new Request(`${BASE_URL}/auth/frontchannel-logout/acme?sid=s`));
  expect(events).toMatchObject([{ type: 'failure' }]);
});

test('a name that has frontChannel off loses no session to an unsigned logout at another name for its client', async () => {
  const mock = await startMock();
  const auth = createAuth({
    baseUrl: BASE_URL,
    secret: SECRET,
    onEvent() {},
    providers: { acme: mock.options, twin: { ...mock.options, logout: { frontChannel: true } } },
  });
  const browser = siteOf(auth).newBrowser();
  await browser.signIn(LOGIN);
  const { sid } = await auth.getSession(browser.cookies(BASE_URL));
  await auth.handle(new Request(`${BASE_URL}/auth/frontchannel-logout/twin?sid=${sid}`));
  expect((await browser.go(BASE_URL)).text).toBe('acme:alice');
});

test('a callback that cannot look its provider up goes to onError, with returnTo', async () => {
  const seen = [];
  const onError = (error, _request, { returnTo }) => void seen.push([error.code, returnTo]);
  const { browser, customer, options } = await setUp(undefined, { onError });
  const callback = await browser.callbackUrl(`${LOGIN}&returnTo=/orders`);
  customer.entry = down;
  browser.send = siteOf(createAuth(options)).send;
  const page = await browser.request(callback);
  expect([page.status, page.headers.get('content-type'), seen]).toEqual([
    503,
    expect.stringContaining('html'),
    [['provider_unavailable', '/orders']],
  ]);
});

test('with form_post too, a silent sign-in shows no error where its callback cannot look the provider up', async () => {
  const { auth, browser, customer, options } = await setUp(undefined, {
    authorizationParams: { response_mode: 'form_post' },
  });
  const form = await browser.go(auth.loginUrl({ silent: true, provider: 'acme', returnTo: '/news' }));
  customer.entry = down;
  browser.send = siteOf(createAuth(options)).send;
  expect(await browser.submit(form)).toMatchObject({ status: 200, url: `${BASE_URL}/news` });
});

test.each(['issuer', 'providers'])(
  "with %s, a logout after session.maxAge goes to the provider's page",
  async (way) => {
    const mock = await startMock();
    const own =
      way === 'issuer' ? mock.options : { providers: { acme: mock.options }, originalProvider: 'acme' };
    const auth = createAuth({ baseUrl: BASE_URL, secret: SECRET, session: { maxAge: 3600 }, ...own });
    const browser = siteOf(auth).newBrowser();
    await browser.signIn(LOGIN);
    // A browser drops the cookie at its Max-Age, which is session.maxAge.
    advance(3601);
    const { next } = await browser.request(`${BASE_URL}/auth/logout`, {
      method: 'POST',
      headers: { cookie: '' },
    });
    expect(next).toContain(mock.options.issuer);
  },
);
