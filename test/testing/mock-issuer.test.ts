import { createAuth } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { BASE_URL, SECRET, startMock, watchRequests, watchTokens, world } from '../support/world.js';

async function raw(mockOptions = {}) {
  const made = await world({}, mockOptions);
  const { issuer, clientId, clientSecret } = made.mock.options;
  const [issued, requests] = [watchTokens(made.mock), watchRequests(made.mock, 'token')];
  await made.signIn();
  const post = (path, form) =>
    fetch(issuer + path, {
      method: 'POST',
      body: new URLSearchParams({ client_id: clientId, client_secret: clientSecret, ...form }),
    });
  const refresh = (refresh_token) => post('oauth2/token', { grant_type: 'refresh_token', refresh_token });
  const api = async (token) =>
    (await fetch(made.mock.apiUrl, { headers: { authorization: `Bearer ${token}` } })).status;
  return { ...made, issued, requests, post, refresh, api };
}

test('a refresh rotates and kills the old access token, and a reuse revokes the grant', async () => {
  const { mock, issued, refresh, api } = await raw();
  await refresh(issued[0].refresh_token);
  expect([await api(issued[0].access_token), await api(issued[1].access_token)]).toEqual([401, 200]);
  expect(await (await refresh(issued[0].refresh_token)).json()).toMatchObject({ error: 'invalid_grant' });
  expect([await api(issued[1].access_token), (await refresh(issued[1].refresh_token)).status]).toEqual([
    401, 400,
  ]);
  expect(mock.calls.reuse).toBe(1);
});

test('a code that is redeemed twice revokes the first tokens', async () => {
  const { issued, requests, post, api } = await raw();
  expect((await post('oauth2/token', requests[0].form)).status).toBe(400);
  expect(await api(issued[0].access_token)).toBe(401);
});

test('revoking a rotated token revokes nothing, and a refresh token opens no API', async () => {
  const { issued, refresh, post, api } = await raw();
  await refresh(issued[0].refresh_token);
  expect((await post('oauth2/revoke', { token: issued[0].refresh_token })).status).toBe(200);
  expect([await api(issued[1].access_token), await api(issued[1].refresh_token)]).toEqual([200, 401]);
});

test('the registered method and redirect URIs are enforced', async () => {
  await expect(
    (await world({ clientAuth: 'client_secret_basic' }, { clientAuth: 'client_secret_post' })).signIn(),
  ).rejects.toThrow('invalid_client');
  await expect((await world({}, { redirectUris: ['https://other.example/'] })).signIn()).rejects.toThrow(
    'not registered',
  );
});

test('controls can be aimed at one user', async () => {
  const { mock, signIn } = await world();
  const [alice, bob] = [await signIn('alice'), await signIn('bob')];
  mock.revokeGrants('bob');
  expect((await alice.session.fetch(mock.apiUrl)).status).toBe(200);
  await expect(bob.session.fetch(mock.apiUrl)).rejects.toMatchObject({ code: 'login_required' });
});

test('signIn gives a cookie for any user and claims, and says when the app uses another issuer', async () => {
  const { mock, auth } = await world();
  const cookie = await mock.signIn(auth, { sub: 'carol', name: 'Carol', roles: ['admin'] });
  expect((await auth.getSession(cookie)).user).toMatchObject({
    sub: 'carol',
    name: 'Carol',
    roles: ['admin'],
  });
  const other = createAuth({ ...(await startMock()).options, baseUrl: BASE_URL, secret: SECRET });
  await expect(mock.signIn(other)).rejects.toThrow('does not use this mock issuer');
  expect(() => mock.fail('tokens')).toThrow('endpoints are');
});

test.each([
  ['code_verifier', 'x'.repeat(43), 'invalid_grant'],
  ['redirect_uri', 'https://other.example/', undefined],
])('a code with a wrong %s is refused, and only a wrong verifier spends it', async (field, wrong, after) => {
  const { mock, signIn, post } = await raw();
  const held = [];
  const undo = mock.intercept('token', async (request) => {
    held.push(Object.fromEntries(new URLSearchParams(await request.text())));
    return new Response(null, { status: 503 });
  });
  await expect(signIn()).rejects.toThrow('the callback');
  undo();
  const redeem = async (changes) =>
    (await (await post('oauth2/token', { ...held[0], ...changes })).json()).error;
  expect([await redeem({ [field]: wrong }), await redeem({})]).toEqual(['invalid_grant', after]);
  expect(mock.calls.reuse).toBe(0);
});

test.each([
  ['none', 'code', 'code'],
  ['consent', 'code', 'code'],
  ['registration', 'code', 'code'],
  ['login', 'asked', 'asked'],
  ['consent login', 'asked', 'asked'],
  ['select_account', 'asked', 'invalid_request'],
  ['create', 'asked', 'invalid_request'],
  ['none login', 'login_required', 'login_required'],
  ['relogin', 'invalid_request', 'invalid_request'],
])('prompt=%s for a signed-in user: %s, and on the eurofurence profile %s', async (prompt, ...expected) => {
  async function outcome(profile) {
    const { browser, login } = await world({}, { profile });
    await browser.signIn(login);
    const url = new URL((await browser.request(login)).next);
    url.searchParams.set('prompt', prompt);
    const { text, next } = await browser.request(url);
    if (text.includes('Choose a test user')) return 'asked';
    const query = new URL(next).searchParams;
    return query.has('code') ? 'code' : query.get('error');
  }
  expect([await outcome('standard'), await outcome('eurofurence')]).toEqual(expected);
});

test('only the standard profile lists its prompt values', async () => {
  const listed = async (profile) => {
    const { issuer } = (await startMock({ profile })).options;
    return (await (await fetch(`${issuer}.well-known/openid-configuration`)).json()).prompt_values_supported;
  };
  expect(await listed('standard')).toEqual(['none', 'login', 'consent', 'select_account', 'create']);
  expect(await listed('eurofurence')).toBeUndefined();
});

test('logout hands the state back', async () => {
  const { mock, issued } = await raw();
  const query = new URLSearchParams({
    id_token_hint: issued[0].id_token,
    post_logout_redirect_uri: `${BASE_URL}/bye?from=shop`,
    state: 'kept',
  });
  const { next } = await new Browser().request(`${mock.options.issuer}oauth2/sessions/logout?${query}`);
  expect(next).toBe(`${BASE_URL}/bye?from=shop&state=kept`);
});
