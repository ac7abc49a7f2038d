import { describe, expect, test } from 'vitest';
import { advance, gate } from '../../support/time.js';
import {
  BASE_URL,
  editJson,
  faultyStore,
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
  expect((await logout(made)).headers.get('location')).toBe(`${BASE_URL}/`);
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
