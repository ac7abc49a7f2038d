import { createAuth } from 'lanyard-oidc';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import * as z from 'zod';
import { siteOf, withQuery } from '../support/site.js';
import { advance } from '../support/time.js';
import { BASE_URL, editIdToken, editJson, failure, logoutToken, signedIn, world } from '../support/world.js';

let lines;
beforeEach(() => {
  lines = [];
  vi.spyOn(console, 'error').mockImplementation((line) => lines.push(line));
});

async function logged(options = {}, mockOptions = {}) {
  const made = await world({ onEvent: undefined, ...options }, mockOptions);
  // Or its background work would write into the next test's log.
  onTestFinished(() => made.auth.close());
  return made;
}
const refusing = (status, error, error_description) => (mock) =>
  mock.fail('token', { status, body: { error, error_description } });

test("what onLogin throws is in the log and in mock.signIn's error, and not on the page", async () => {
  const thrown = new TypeError('db is undefined');
  const { browser, login, signIn } = await logged({ onLogin: () => Promise.reject(thrown) });
  expect((await browser.signIn(login)).text).not.toContain('db is');
  expect(lines).toEqual([expect.stringMatching(/onLogin.*TypeError: db is undefined \(at .*log\.test/)]);
  expect(await failure(signIn())).toMatchObject({
    message: expect.stringContaining('db is undefined'),
    cause: thrown,
  });
});

test.each([
  ['a scope that is not registered', { scopes: 'openid other' }, () => {}, 'invalid_scope'],
  ['a clock that is wrong', {}, (mock) => editIdToken(mock, { exp: 1 }), '"exp" check'],
  ['claims that do not fit', { claims: z.object({ team: z.string() }) }, () => {}, 'team'],
  ['no ID token', {}, (mock) => editJson(mock, 'token', { id_token: undefined }), '"openid" scope'],
  [
    'data that does not fit',
    { data: z.object({ id: z.number().optional() }), onLogin: ({ setData }) => setData({ id: '' }) },
    () => {},
    'schema at id',
  ],
  [
    'a userinfo that wants a scope',
    { mergeUserinfo: true },
    (mock) => mock.fail('userinfo', { status: 403, body: {} }),
    '"scopes"',
  ],
  [
    'an expired secret',
    {},
    refusing(401, 'invalid_client', 'AADSTS7000222: The keys are expired.'),
    'says: AADSTS7000222',
  ],
  [
    'a client of the wrong type',
    {},
    refusing(400, 'invalid_request', 'AADSTS9002327: Tokens are for cross-origin use.'),
    'says: AADSTS9002327',
  ],
])('a sign-in that fails for %s is logged, once a minute', async (_name, options, spoil, said) => {
  const { browser, login, mock } = await logged(options, { profile: 'eurofurence' });
  spoil(mock);
  for (const seconds of [0, 30, 31]) await (advance(seconds) ?? browser.signIn(login));
  expect(lines).toEqual(Array(2).fill(expect.stringContaining(said)));
});

test('one kind of failure does not hide another', async () => {
  const { browser, login, mock } = await logged();
  for (const claims of [{ exp: 1 }, { aud: 'other' }]) {
    const undo = editIdToken(mock, claims);
    await browser.signIn(login);
    undo();
  }
  expect(lines).toEqual([expect.stringContaining('"exp"'), expect.stringContaining('"aud"')]);
});

test('what a passer-by can cause, and a user whom the app turns down, leave no line', async () => {
  const { browser, login, post, auth } = await logged({
    onLogin: () => false,
    logout: { frontChannel: true },
    spa: {},
  });
  const headers = { origin: 'https://evil.example', referer: 'https://evil.example/' };
  for (const changes of [
    { code: 'junk' },
    { state: 'junk' },
    { iss: 'junk' },
    { error: 'access_denied' },
    { error: 'made_up' },
    {},
  ])
    await browser.go(withQuery(await browser.callbackUrl(login), changes), { headers });
  for (const path of [`login?login_hint=${'x'.repeat(2000)}`, 'frontchannel-logout', 'session', 'logout'])
    await browser.request(`${BASE_URL}/auth/${path}`, { headers });
  await post('logout', { headers });
  await post('backchannel-logout', { body: 'logout_token=a.b.c' });
  await failure(auth.client.verifyAccessToken('junk', { audience: 'api' }));
  expect(lines).toEqual([]);
});

test('a logout token that the provider has signed, and that fails a check, is logged', async () => {
  const { mock, post } = await logged();
  await post('backchannel-logout', {
    body: `logout_token=${await logoutToken(mock, { sid: 's', aud: 'other' })}`,
  });
  expect(lines).toEqual([expect.stringMatching(/backchannel_logout.*"aud" check/)]);
});

test.each([
  ['login', { referer: 'http://localhost:5173/cart' }, 'GET'],
  ['logout', { origin: 'http://localhost:5173' }, 'POST'],
  ['session', { referer: 'http://localhost:5173/' }, 'GET'],
])(
  "a page on a dev server's port is named at /auth/%s, with baseUrl, once",
  async (route, headers, method) => {
    const { auth } = await logged({ baseUrl: 'http://localhost:3000', spa: {} });
    for (const port of ['5173', '5174']) {
      const [[name, value]] = Object.entries(headers);
      await auth.handle(
        new Request(`http://localhost:3000/auth/${route}`, {
          method,
          headers: { [name]: value.replace('5173', port) },
        }),
      );
    }
    expect(lines).toEqual([expect.stringMatching(/localhost:5173.*"baseUrl" is http:\/\/localhost:3000/)]);
  },
);

test.each([
  ['no sid', '', 'no "sid"'],
  ['another iss', '?sid=s&iss=https://other.example', '"https://other.example"'],
])('a front-channel logout with %s gives an event', async (_name, query, said) => {
  const { browser, events } = await world({ logout: { frontChannel: true } });
  expect((await browser.request(`${BASE_URL}/auth/frontchannel-logout${query}`)).status).toBe(200);
  expect(events).toMatchObject([
    { operation: 'frontchannel_logout', error: { message: expect.stringContaining(said) } },
  ]);
});

test.each([
  [{}, ['issuer', 'clientId', 'baseUrl', 'secret']],
  [
    { providers: { a: { clientId: 'a' }, b: { issuer: 'https://id.example' } } },
    ['a', 'issuer', 'b', 'clientId', 'baseUrl', 'secret'],
  ],
])('all that is missing from %j is named at once', (options, names) => {
  expect(() => createAuth(options)).toThrow(new RegExp(names.map((name) => `"${name}"`).join('.*')));
});

describe('a setting that can never work is warned of once:', () => {
  const warnings = (events) => events.filter(({ type }) => type === 'warning').map(({ message }) => message);

  test('a role guard without roles', async () => {
    const { auth, cookie, events } = await signedIn();
    for (let i = 0; i < 2; i++)
      await siteOf(auth, { '/': { role: 'admin' } }).app(new Request(BASE_URL, { headers: { cookie } }));
    expect(warnings(events)).toEqual([expect.stringContaining('no option "roles"')]);
  });

  test.each([
    ['front-channel logout with no sid', { logout: { frontChannel: true } }, 'no "sid"'],
    [
      'checks with no refresh token',
      { scopes: 'openid', session: { revalidateEvery: 60 } },
      'no refresh token',
    ],
    ['checks that are never due', { session: { revalidateEvery: 300_000, maxAge: 86_400 } }, 'in seconds'],
  ])('%s', async (_name, options, said) => {
    const { mock, signIn, events } = await world(options);
    editIdToken(mock, { sid: undefined });
    await signIn();
    expect(warnings(events)).toEqual([expect.stringContaining(said)]);
  });

  test('a page in spa.origins that is on another site', async () => {
    const { browser, events } = await world({ spa: { origins: 'https://app.example' } });
    await browser.request(`${BASE_URL}/auth/session`, {
      headers: { origin: 'https://app.example', 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'cors' },
    });
    expect(warnings(events)).toEqual([expect.stringContaining('sends no cookie')]);
  });

  test('a schema that the stored data does not fit', async () => {
    const { session, cookie, another, events } = await signedIn({
      data: z.object({ id: z.string().optional() }),
    });
    await session.update(() => ({ id: 'x' }));
    await another({ data: z.object({ id: z.number().optional() }) }).getSession(cookie);
    expect(warnings(events)).toEqual([expect.stringContaining('reads as {}')]);
  });
});

test('onError is told where the user was going, where that is known', async () => {
  const seen = [];
  const { browser, login, mock } = await world({
    onError: (_error, _request, { returnTo }) => void seen.push(returnTo),
  });
  const undo = mock.fail('discovery');
  await browser.go(`${login}?returnTo=/first`);
  undo();
  advance(2);
  mock.fail('token');
  await browser.signIn(`${login}?returnTo=/second?tab=2`);
  await browser.go(`${BASE_URL}/auth/callback`);
  expect(seen).toEqual(['/first', '/second?tab=2', undefined]);
});

test.each([
  [
    'a line that looks like a frame',
    'failed\n  at https://api.example/x?key=eyJhbGciOiJ.e30.x \x1b[31m',
    'eyJ',
  ],
  ['the address of a database', 'postgres://app:Hunter2pass@db:5432/shop', 'Hunter2pass'],
  ['a form', 'client_secret=plain-words&a=b', 'plain-words'],
])('what onLogin throws is logged without the secret in %s', async (_name, message, secret) => {
  const { browser, login } = await logged({ onLogin: () => Promise.reject(new Error(message)) });
  await browser.signIn(login);
  expect(lines).toEqual([expect.stringMatching(/^\P{C}*\(at \P{C}*log\.test\P{C}*$/u)]);
  expect(lines[0]).not.toContain(secret);
});

test("a callback's description, which anyone can write, is not logged", async () => {
  const { auth, login, mock } = await logged();
  const start = await auth.handle(new Request(login));
  const state = new URL(start.headers.get('location')).searchParams.get('state');
  const error_description = 'Renew at evil.example';
  const query = new URLSearchParams({
    state,
    iss: mock.options.issuer,
    error: 'invalid_scope',
    error_description,
  });
  const cookie = start.headers.getSetCookie()[0].split(';')[0];
  await auth.handle(new Request(`${BASE_URL}/auth/callback?${query}`, { headers: { cookie } }));
  expect(lines).toEqual([expect.stringContaining('"invalid_scope"')]);
  expect(lines[0]).not.toContain('evil');
});

test('one provider does not hide another, and many do not flood the log', async () => {
  const { mock, options } = await world();
  const names = [...'abcdefg'];
  const providers = Object.fromEntries(names.map((name) => [name, mock.options]));
  const auth = createAuth({ baseUrl: BASE_URL, secret: options.secret, store: options.store, providers });
  refusing(401, 'invalid_client', 'Bad secret')(mock);
  for (const provider of names) await failure(mock.signIn(auth, 'alice', { provider }));
  expect(lines.map((line) => /at "(.)".*Bad secret/.exec(line)?.[1]).filter(Boolean)).toEqual([...'abcde']);
});
