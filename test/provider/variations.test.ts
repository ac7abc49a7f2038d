import { generateKeyPairSync } from 'node:crypto';
import { decodeJwt, SignJWT } from 'jose';
import { createClient } from 'lanyard-oidc';
import { describe, expect, test } from 'vitest';
import { advance } from '../support/time.js';
import {
  BASE_URL,
  clientWorld,
  editIdToken,
  editJson,
  failure,
  idClaims,
  logoutToken,
  signedIn,
  watchRequests,
  watchTokens,
  world,
} from '../support/world.js';

/** Imitations, on the mock issuer, of what real providers are known to do. */

async function expectWorks({ mock, auth, signIn }) {
  const { session, cookie } = await signIn();
  for (let round = 0; round < 2; round++) {
    mock.expireAccessTokens();
    expect((await session.fetch(mock.apiUrl)).status).toBe(200);
  }
  expect(mock.calls).toMatchObject({ refresh: 2, reuse: 0 });
  return auth.getSession(cookie);
}

describe('token responses', () => {
  test.each([
    ['Azure', { expires_in: '3599', ext_expires_in: '3599' }],
    ['Keycloak', { refresh_expires_in: 0, 'not-before-policy': 0, token_type: 'Bearer' }],
    ['nulls', { expires_in: null, scope: null, token_type: null, error: null }],
    ['a list for scope', { scope: ['openid', 'profile'] }],
    ['empty strings', { expires_in: '', scope: '' }],
    ['upper case and fractions', { token_type: 'BEARER', expires_in: 3599.5 }],
    ['a lifetime of 0', { expires_in: 0 }],
    ['a vast lifetime', { expires_in: 1e308 }],
  ])('%s', async (_name, changes) => {
    const made = await world();
    editJson(made.mock, 'token', changes);
    expect((await expectWorks(made)).scopes).toContain('openid');
  });

  test.each([
    ['"3599" is a number', '3599', 1],
    ['none (Salesforce) is unknown', undefined, 0],
  ])('of expires_in, %s', async (_name, expires_in, refreshes) => {
    const { mock, signIn } = await world();
    editJson(mock, 'token', { expires_in });
    const { session } = await signIn();
    advance(3590);
    await session.accessToken();
    expect(mock.calls.refresh).toBe(refreshes);
  });

  test('JSON under another content type, with a byte-order mark', async () => {
    const made = await world();
    for (const endpoint of ['discovery', 'jwks', 'token', 'userinfo']) {
      made.mock.intercept(
        endpoint,
        async (_request, next) => new Response(`\uFEFF${await (await next()).text()}`),
      );
    }
    expect((await (await expectWorks(made)).userinfo()).sub).toBe('alice');
  });

  test('a token that lives 2 s is not refreshed on every call', async () => {
    const { mock, session } = await signedIn({}, { accessTokenTtl: 2 });
    for (let i = 0; i < 20; i++) await session.accessToken();
    expect(mock.calls.refresh).toBeLessThanOrEqual(1);
  });

  test.each([undefined, null, ''])(
    'Keycloak, LemonLDAP, Glewlwyd: what a refresh gives as %j is kept',
    async (nothing) => {
      const { mock, auth, signIn } = await world();
      const issued = watchTokens(mock);
      const { session, cookie } = await signIn();
      mock.fail('token', {
        status: 200,
        body: {
          access_token: 'next',
          expires_in: 60,
          refresh_token: nothing,
          id_token: nothing,
          scope: nothing,
        },
      });
      const requests = watchRequests(mock, 'token');
      for (const seconds of [3601, 61]) {
        advance(seconds);
        expect((await session.accessToken()).reveal()).toBe('next');
      }
      expect(requests.map(({ form }) => form.refresh_token)).toEqual(Array(2).fill(issued[0].refresh_token));
      expect(await auth.getSession(cookie)).toMatchObject({ user: session.user, scopes: session.scopes });
    },
  );

  test('Keycloak: a refreshed ID token without nonce or sid is taken, and the sid stays', async () => {
    const { mock, auth, session, cookie } = await signedIn();
    editIdToken(mock, { nonce: undefined, sid: undefined, name: 'New Name' });
    advance(3601);
    await session.accessToken();
    await auth.close();
    expect((await auth.getSession(cookie)).user).toMatchObject({ name: 'New Name', sid: session.sid });
  });

  test('an access token that looks like an expired JWT is not decoded', async () => {
    const { mock, signIn } = await world();
    const access_token = await mock.sign({ exp: 1 });
    editJson(mock, 'token', { access_token });
    expect((await (await signIn()).session.accessToken()).reveal()).toBe(access_token);
    expect(mock.calls.refresh).toBe(0);
  });

  test.each(['ends in a space ', ' begins with one'])(
    'a refresh token that %j is sent as it came',
    async (refresh_token) => {
      const { mock, signIn } = await world();
      editJson(mock, 'token', { refresh_token });
      const { session } = await signIn();
      const requests = watchRequests(mock, 'token');
      await failure(advance(3601) ?? session.accessToken());
      expect(requests.map(({ form }) => form.refresh_token)).toEqual([refresh_token]);
    },
  );

  test('with no refresh token the session works, a warning names the fix, and prompt is not added', async () => {
    const { mock, signIn, events } = await world();
    const requests = watchRequests(mock, 'authorize');
    editJson(mock, 'token', { refresh_token: undefined });
    expect((await (await signIn()).session.fetch(mock.apiUrl)).status).toBe(200);
    expect(events[0]).toMatchObject({
      code: 'no_refresh_token',
      message: expect.stringMatching(/prompt.*consent.*access_type/),
    });
    expect(requests[0].url.searchParams.has('prompt')).toBe(false);
  });
});

describe('claims', () => {
  test.each([
    ['Cognito, Apple', { email_verified: 'false' }, { email_verified: false }],
    ['Apple', { email_verified: 'true' }, { email_verified: true }],
    [
      'numbers for booleans',
      { email_verified: 0, phone_number_verified: 1 },
      { email_verified: false, phone_number_verified: true },
    ],
    ['an unclear boolean', { email_verified: 'maybe' }, { email_verified: undefined }],
    ['Zitadel', { aud: ['mock-client', 'sibling', 'project'], azp: 'mock-client' }, { sub: 'alice' }],
    ['Glewlwyd', { auth_time: 0 }, { auth_time: 0 }],
    [
      'lists and strings swapped',
      { email: ['a@example.com'], amr: 'pwd', auth_time: '17' },
      { email: 'a@example.com', amr: ['pwd'], auth_time: 17 },
    ],
    [
      'nulls',
      { nbf: null, azp: null, sid: null, acr: null, amr: null, auth_time: null, name: null },
      { sid: undefined, name: null },
    ],
  ])('%s', async (_name, changes, expected) => {
    const made = await world();
    editIdToken(made.mock, changes);
    const { user } = await expectWorks(made);
    expect(Object.fromEntries(Object.keys(expected).map((name) => [name, user[name]]))).toEqual(expected);
    expect(made.events.filter(({ error }) => error)).toEqual([]);
  });

  test("Zitadel: a sibling's token is refused", async () => {
    const { mock, signIn } = await world();
    editIdToken(mock, { aud: ['mock-client', 'sibling', 'project'], azp: 'sibling' });
    await expect(signIn()).rejects.toThrow('"azp" check');
  });

  test('Glewlwyd: an auth_time of 0 does not meet max_age', async () => {
    const { mock, signIn } = await world({ authorizationParams: { max_age: 600 } });
    editIdToken(mock, { auth_time: 0 });
    await expect(signIn()).rejects.toThrow('"auth_time" check');
  });

  test('Authelia, LemonLDAP: mergeUserinfo fills the gaps, across refresh, and sets no protocol claim', async () => {
    const made = await world({ mergeUserinfo: true });
    editIdToken(made.mock, { name: undefined, email: null, sid: undefined });
    editJson(made.mock, 'userinfo', { acr: 'gold', iss: 'other', sid: 'other' });
    const { user, sid } = await expectWorks(made);
    expect(user).toMatchObject({
      name: 'Alice Example',
      email: 'alice@example.com',
      iss: made.mock.options.issuer,
    });
    expect([user.acr, sid, made.mock.calls.userinfo]).toEqual([undefined, undefined, 1]);
  });

  test("mergeUserinfo refuses another user's answer", async () => {
    const { mock, signIn } = await world({ mergeUserinfo: true });
    editJson(mock, 'userinfo', { sub: 'bob' });
    await expect(signIn()).rejects.toThrow('"sub" check');
  });
});

describe('keys', () => {
  test('those that we cannot use are passed over', async () => {
    const made = await world();
    const jwk = (...args) => generateKeyPairSync(...args).publicKey.export({ format: 'jwk' });
    editJson(made.mock, 'jwks', ({ keys: [key] }) => ({
      keys: [
        null,
        'text',
        { kty: 'future', kid: key.kid },
        { kty: 'oct', k: 'AAAA', kid: key.kid },
        { ...key, x: 'broken' },
        { ...jwk('ec', { namedCurve: 'P-256' }), kid: key.kid, use: 'enc' },
        jwk('x25519'),
        { ...key, use: null, alg: null, x5c: null, key_ops: null },
      ],
    }));
    expect((await expectWorks(made)).user.sub).toBe('alice');
  });

  test.each([
    ['PS256', ['rsa', { modulusLength: 2048 }]],
    ['ES384', ['ec', { namedCurve: 'P-384' }]],
    ['EdDSA', ['ed25519']],
  ])('%s works', async (alg, kind) => {
    const { mock, client } = await clientWorld();
    const { publicKey, privateKey } = generateKeyPairSync(...kind);
    editJson(mock, 'jwks', { keys: [publicKey.export({ format: 'jwk' })] });
    const jwt = await new SignJWT(idClaims(mock)).setProtectedHeader({ alg }).sign(privateKey);
    expect((await client.verifyIdToken(jwt)).sub).toBe('alice');
  });

  test('Authentik: HS256 needs the opt-in, and then the client secret', async () => {
    const signIn = async (options, secret = 'mock-client-secret') => {
      const made = await world(options);
      editJson(made.mock, 'jwks', { keys: undefined });
      editJson(made.mock, 'token', async ({ id_token }) => ({
        id_token: await new SignJWT(decodeJwt(id_token))
          .setProtectedHeader({ alg: 'HS256' })
          .sign(Buffer.from(secret)),
      }));
      return made.signIn();
    };
    await expect(signIn({})).rejects.toThrow('allowHS256');
    expect((await signIn({ allowHS256: true })).session.user.sub).toBe('alice');
    await expect(signIn({ allowHS256: true }, 'another secret')).rejects.toThrow('"signature" check');
  });
});

describe('client authentication', () => {
  test.each([
    [['client_secret_basic', 'private_key_jwt'], true],
    ['client_secret_basic', true],
    [['client_secret_basic', 'client_secret_post'], false],
    [null, false],
  ])('where the metadata offers %j, basic is used: %s', async (offered, isBasic) => {
    const { mock, signIn } = await world();
    editJson(mock, 'discovery', { token_endpoint_auth_methods_supported: offered });
    const requests = watchRequests(mock, 'token');
    await signIn();
    expect('authorization' in requests[0].headers).toBe(isBasic);
  });

  test('Google, ADFS, Okta: basic keeps -._~, escapes what is reserved, and puts no client_id in the body', async () => {
    const { mock, signIn } = await world(
      { clientAuth: 'client_secret_basic' },
      { clientId: 'a-b.c_d~e', clientSecret: "x:+/= &%!'é" },
    );
    const requests = watchRequests(mock, 'token');
    await signIn();
    expect(atob(requests[0].headers.authorization.slice(6))).toBe(
      'a-b.c_d~e:x%3A%2B%2F%3D%20%26%25%21%27%C3%A9',
    );
    expect(requests[0].form.client_id).toBeUndefined();
  });
});

describe('logout and callbacks', () => {
  const logout = async ({ post, signIn }) =>
    new URL((await post('logout', { headers: { cookie: (await signIn()).cookie } })).headers.get('location'));

  test.each([undefined, null, ''])(
    'Google: with an end_session_endpoint of %j, logout is local',
    async (nothing) => {
      const made = await world();
      editJson(made.mock, 'discovery', { end_session_endpoint: nothing, revocation_endpoint: nothing });
      expect((await logout(made)).href).toBe(`${BASE_URL}/`);
      expect(made.events.map(({ type }) => type)).toEqual(['login', 'logout']);
    },
  );

  test('Cognito: logout carries client_id and logout_uri', async () => {
    const { searchParams } = await logout(
      await world({ logout: { params: { logout_uri: `${BASE_URL}/bye` } } }),
    );
    expect(Object.fromEntries(searchParams)).toMatchObject({
      client_id: 'mock-client',
      logout_uri: `${BASE_URL}/bye`,
    });
  });

  test('a logout token with [] for its event, and null for sub, is taken', async () => {
    const { mock, client } = await clientWorld();
    const events = { 'http://schemas.openid.net/event/backchannel-logout': [] };
    expect(
      (await client.verifyLogoutToken(await logoutToken(mock, { events, exp: null, sid: 7, sub: null }))).sid,
    ).toBe('7');
  });

  test('Apple: a form_post that carries no cookie signs in, with no code in an address', async () => {
    const { browser, login, post } = await world({ authorizationParams: { response_mode: 'form_post' } });
    const form = await browser.signIn(`${login}?returnTo=/cart`);
    const body = new URLSearchParams(
      [...form.text.matchAll(/name="(\w+)" value="([^"]*)"/g)].map((match) => match.slice(1)),
    );
    const next = (await post('callback', { body })).headers.get('location');
    expect(next).not.toContain(body.get('code'));
    expect(await browser.go(next)).toMatchObject({ url: `${BASE_URL}/cart`, text: 'alice' });
  });
});

test('metadata of odd shapes is read by its meaning', async () => {
  const { mock } = await clientWorld();
  editJson(mock, 'discovery', {
    scopes_supported: 'openid',
    require_pushed_authorization_requests: 'false',
    authorization_response_iss_parameter_supported: 'true',
    userinfo_endpoint: null,
  });
  const metadata = await createClient(mock.options).metadata();
  expect(metadata).toMatchObject({
    scopes_supported: ['openid'],
    require_pushed_authorization_requests: false,
    authorization_response_iss_parameter_supported: true,
  });
  expect(metadata).not.toHaveProperty('userinfo_endpoint');
});

test.each([
  [{ kid: undefined }, {}, true],
  [{ kid: 7 }, { kid: '7' }, true],
  [{}, { kid: '' }, true],
  [{ use: '', alg: '', d: '', key_ops: [] }, {}, true],
  [{ key_ops: ['sign', 'verify'] }, {}, true],
  [{ key_ops: ['encrypt'] }, {}, false],
  [{ use: 'enc' }, {}, false],
  [{ alg: 'ES384' }, {}, false],
  [{ kid: 'another' }, {}, false],
])('a key with %j, for a header with %j, is used: %s', async (changes, header, isUsed) => {
  const { mock, client } = await clientWorld();
  editJson(mock, 'jwks', ({ keys }) => ({ keys: [{ ...keys[0], ...changes }] }));
  const outcome = await client.verifyIdToken(await mock.sign(idClaims(mock), header)).catch((error) => error);
  expect(outcome).toMatchObject(isUsed ? { sub: 'alice' } : { code: 'invalid_token' });
});

test("a proxy's page at userinfo is an outage, whatever its status", async () => {
  const { mock, session } = await signedIn();
  mock.fail('userinfo', { status: 403 });
  await expect(session.userinfo()).rejects.toMatchObject({ code: 'provider_unavailable' });
});
