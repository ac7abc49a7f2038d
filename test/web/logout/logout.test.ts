import { describe, expect, test } from 'vitest';
import { advance, gate } from '../../support/time.js';
import {
  BASE_URL,
  browserFor,
  editIdToken,
  editJson,
  faultyStore,
  logoutToken,
  queueingOutage,
  signedIn,
  watchRequests,
  watchTokens,
  world,
} from '../../support/world.js';

const logout = ({ post, cookie }, headers = { origin: BASE_URL }) =>
  post('logout', { headers: { cookie, ...headers } });

test("logout ends the session, then revokes the newest refresh token, then goes to the provider's page", async () => {
  const made = await signedIn();
  const { mock, auth, cookie, session, events } = made;
  const [issued, revocations] = [watchTokens(mock), watchRequests(mock, 'revoke')];
  advance(3601);
  await session.accessToken();
  let sessionAtRevocation = 'not asked';
  mock.intercept('revoke', async (_request, next) => {
    sessionAtRevocation = await auth.getSession(cookie);
    return next();
  });

  const response = await logout(made);
  expect(sessionAtRevocation).toBeUndefined();
  expect(revocations).toMatchObject([
    { form: { token: issued[0].refresh_token, token_type_hint: 'refresh_token' } },
  ]);
  const next = new URL(response.headers.get('location'));
  expect(next.pathname).toBe('/oauth2/sessions/logout');
  expect(Object.fromEntries(next.searchParams)).toEqual({
    id_token_hint: issued[0].id_token,
    client_id: 'mock-client',
  });
  expect(response.headers.getSetCookie()).toEqual([
    expect.stringMatching(/^__Host-lanyard=; Max-Age=0; .*Secure/),
  ]);
  expect(events.at(-1)).toEqual({ type: 'logout', sessionId: session.id, sub: 'alice', reason: 'user' });
  await expect(session.fetch(mock.apiUrl)).rejects.toMatchObject({ code: 'login_required' });
});

test.each([true, false])('with atProvider %s, the user lands on redirectUri', async (atProvider) => {
  const { browser, login, mock } = await world({ logout: { atProvider, redirectUri: `${BASE_URL}/bye` } });
  await browser.signIn(login);
  expect(await browser.go(`${BASE_URL}/auth/logout`, { method: 'POST' })).toMatchObject({
    url: `${BASE_URL}/bye`,
    text: 'anonymous',
  });
  expect(mock.calls.logout).toBe(atProvider ? 1 : 0);
});

test('with no refresh token the access token is revoked, and a second logout is harmless', async () => {
  const made = await signedIn({ scopes: ['openid'] });
  const token = await made.session.accessToken();
  await logout(made);
  expect(await made.auth.client.introspect(token)).toEqual({ active: false });
  expect((await logout(made)).headers.get('location')).toBe(
    `${made.mock.options.issuer}oauth2/sessions/logout?client_id=mock-client`,
  );
});

test.each(['is down', 'hangs'])('logout works in a new process while the provider %s', async (how) => {
  const { mock, another, auth, cookie } = await signedIn();
  const held = gate();
  if (how === 'hangs') editJson(mock, 'discovery', () => held.opened);
  else await mock.close();
  const response = await another({ timeout: 600 }).handle(
    new Request(`${BASE_URL}/auth/logout`, { method: 'POST', headers: { cookie } }),
  );
  expect([response.status, response.headers.get('location')]).toEqual([303, `${BASE_URL}/`]);
  expect(await auth.getSession(cookie)).toBeUndefined();
});

test('a failed revocation is reported, and undoes nothing', async () => {
  const made = await signedIn();
  made.mock.fail('revoke');
  expect((await logout(made)).status).toBe(303);
  expect(made.events.at(-1)).toMatchObject({ type: 'failure', operation: 'revocation' });
  expect(await made.auth.getSession(made.cookie)).toBeUndefined();
});

describe('only our own pages can sign a user out', () => {
  test.each([
    [403, { origin: 'https://evil.example' }],
    [403, { origin: 'https://sub.shop.example', 'sec-fetch-site': 'same-site' }],
    [403, { origin: 'null' }],
    [403, { 'sec-fetch-site': 'cross-site' }],
    [403, { referer: 'https://evil.example/page' }],
    [303, { origin: 'null', 'sec-fetch-site': 'same-origin' }],
    [303, { referer: `${BASE_URL}/page` }],
  ])('%i for %o', async (status, headers) => {
    const made = await signedIn();
    expect((await logout(made, headers)).status).toBe(status);
    expect((await made.auth.getSession(made.cookie)) !== undefined).toBe(status === 403);
  });
});

test('after an outage of the store, the second try still revokes and goes to the provider', async () => {
  const made = await signedIn({ store: faultyStore() });
  const recover = queueingOutage(made.store);
  const refused = await logout(made);
  expect([refused.status, await refused.text()]).toEqual([
    503,
    expect.stringContaining('You may still be signed in'),
  ]);
  await recover();
  expect((await logout(made)).headers.get('location')).toContain('id_token_hint');
  expect(made.mock.calls.revoke).toBe(1);
});

describe("with no hint, the provider's session still ends", () => {
  const redirectUri = `${BASE_URL}/bye`;
  const groups = Array.from({ length: 150 }, (_, i) => `/departments/a-rather-long-name-of-a-group-${i}`);

  test.each([
    ['after an idle time', { session: { idleTimeout: 900 } }, {}, 960],
    ['with 150 groups', {}, { groups }, 0],
    [
      'with idTokenHint: false',
      { logout: { redirectUri, idTokenHint: false, params: { state: 'x' } } },
      {},
      0,
    ],
  ])('%s', async (_name, options, claims, idle) => {
    const { mock, browser, login } = await world({ logout: { redirectUri }, ...options });
    mock.setUser({ sub: 'alice', ...claims });
    await browser.signIn(login);
    advance(idle);
    const page = await browser.go(`${BASE_URL}/auth/logout`, { method: 'POST' });
    expect([page.status, new URL(page.url).search]).toEqual([200, '?client_id=mock-client']);
    expect((await browser.go(login)).text).toContain('Choose a test user');
  });

  test('and Keycloak, which goes by client_id, keeps its redirect', async () => {
    const { mock, post } = await world({ logout: { redirectUri } });
    editJson(mock, 'discovery', { token_endpoint: `${mock.options.issuer}protocol/openid-connect/token` });
    const { searchParams } = new URL((await post('logout')).headers.get('location'));
    expect(Object.fromEntries(searchParams)).toEqual({
      client_id: 'mock-client',
      post_logout_redirect_uri: redirectUri,
    });
  });
});

describe('logout.revoke', () => {
  test('false leaves the tokens alone, however a session ends or is refused', async () => {
    const made = await world({ logout: { revoke: false }, onLogin: ({ user }) => user.sub !== 'mallory' });
    const { mock, auth, signIn, post } = made;
    await logout({ post, ...(await signIn()) });
    await (await signIn()).session.end();
    await signIn('bob');
    await post('backchannel-logout', {
      body: new URLSearchParams({ logout_token: await logoutToken(mock, { sub: 'bob' }) }),
    });
    await expect(signIn('mallory')).rejects.toThrow('onLogin');
    await auth.close();
    expect([made.events.filter(({ type }) => type === 'logout').length, mock.calls.revoke]).toEqual([3, 0]);
  });

  test.each([
    [undefined, 0],
    [true, 1],
  ])("%s at Google's issuer makes %i revocations", async (revoke, count) => {
    const { mock, another } = await world();
    const iss = 'https://accounts.google.com';
    editJson(mock, 'discovery', { issuer: iss, authorization_response_iss_parameter_supported: false });
    editIdToken(mock, { iss });
    const discoveryUrl = `${mock.options.issuer}.well-known/openid-configuration`;
    const auth = another({ issuer: iss, discoveryUrl, logout: { revoke } });
    const browser = browserFor(auth);
    await browser.go((await browser.callbackUrl(`${BASE_URL}/auth/login`)).replace(/&iss=[^&]*/, ''));
    expect([await auth.sessions.endAll('alice'), mock.calls.revoke]).toEqual([1, count]);
  });
});
