import { generateKeyPairSync } from 'node:crypto';
import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { epoch } from '../support/time.js';
import { BASE_URL, failure, signedIn, world } from '../support/world.js';
import { appOn, statusFor } from './app.js';
import { CLIENT_ID, sign } from './imitation-server.js';
import { authentik } from './imitations/authentik.js';
import { B2C_API, b2c } from './imitations/b2c.js';
import { okta } from './imitations/okta.js';
import { standard } from './imitations/standard.js';

describe('B2C', () => {
  const options = { scopes: ['openid', B2C_API.scope] };

  test('refreshTokens asks for offline_access, which the metadata does not list', async () => {
    const { provider, signIn } = appOn(b2c, options);
    await signIn();
    expect(provider.issued[0].refresh_token).toBeDefined();
  });

  test('an access token with scp, azp and nonce is accepted', async () => {
    const { provider, signIn, client } = appOn(b2c, options);
    await signIn();
    const token = provider.issued[0].access_token;
    expect(decodeJwt(token)).toMatchObject({ scp: 'read', azp: CLIENT_ID, nonce: provider.signIns[0].nonce });
    const demands = { audience: B2C_API.id, scopes: 'read' };
    expect(await statusFor(client({ accessTokens: 'jwt' }), demands, token)).toBe(200);
  });
});

describe("Authentik's introspection, which names no kind", () => {
  async function statuses(options?) {
    const { provider, signIn, client } = appOn(authentik);
    await signIn();
    const status = (token) => statusFor(client(options), { audience: CLIENT_ID }, token);
    const { access_token, refresh_token } = provider.issued[0];
    return { access: await status(access_token), refresh: await status(refresh_token) };
  }

  test('lets an access token in, and not a refresh token', async () => {
    expect(await statuses()).toEqual({ access: 200, refresh: 401 });
  });

  test("isAccessToken decides in place of the profile's rule", async () => {
    expect(await statuses({ isAccessToken: (claims) => 'at_hash' in claims })).toEqual({
      access: 401,
      refresh: 200,
    });
  });
});

describe("Authelia's signed userinfo", () => {
  const authelia = (changes = {}, key?) => ({
    ...standard,
    async userinfo({ iss, sub }) {
      // It has no `exp`.
      const claims = { iss, sub, aud: [CLIENT_ID], iat: epoch(), email: 'alice@mail.example', ...changes };
      return new Response(await sign(claims, {}, key), {
        headers: { 'content-type': 'application/jwt; charset=utf-8' },
      });
    },
  });

  test('is read, at sign-in and later', async () => {
    const session = await appOn(authelia(), { mergeUserinfo: true }).signIn();
    expect(session.user.email).toBe('alice@mail.example');
    expect(await session.userinfo()).toMatchObject({ sub: 'alice', email: 'alice@mail.example' });
  });

  test.each([
    ['from another issuer', { iss: 'https://other.example' }],
    ['for another client', { aud: ['other'] }],
    ['about another user', { sub: 'bob' }],
    ['signed with another key', {}, generateKeyPairSync('rsa', { modulusLength: 2048 }).privateKey],
  ])('is refused if it is %s', async (_name, changes, key?) => {
    const session = await appOn(authelia(changes, key)).signIn();
    expect((await failure(session.userinfo())).name).toBe('LanyardError');
  });
});

describe("the userinfo of Zitadel's library, which answers a revoked token with 403", () => {
  async function revoked(options = {}) {
    const made = await signedIn(options);
    made.mock.intercept('userinfo', async (_request, next) => {
      const response = await next();
      return response.ok ? response : Response.json({}, { status: 403 });
    });
    made.mock.revokeGrants();
    return made;
  }

  test.each([
    ['userinfo', {}],
    ['revalidate', { claimsFrom: 'userinfo' }],
  ])('has %s() refresh once, and then ask for a sign-in', async (method, options) => {
    const { session, mock, auth, cookie } = await revoked(options);
    expect((await failure(session[method]())).code).toBe('login_required');
    expect([mock.calls.refresh, await auth.getSession(cookie)]).toEqual([1, undefined]);
  });

  test('a 403 that a new token does not cure costs one refresh, and ends nothing', async () => {
    const { session, mock } = await signedIn();
    mock.fail('userinfo', { status: 403, body: {} });
    for (let i = 0; i < 5; i++) expect((await failure(session.userinfo())).code).toBe('insufficient_scope');
    expect(mock.calls.refresh).toBe(1);
  });
});

test("on Okta, a logout goes to the provider's page only with a hint", async () => {
  const { browser, signIn } = appOn(okta);
  await signIn();
  const logout = () =>
    browser.go(`${BASE_URL}/auth/logout`, { method: 'POST', headers: { origin: BASE_URL } });
  expect([(await logout()).text, (await logout()).text]).toEqual(['Signed out', 'Home']);
});

test('a provider that cannot revoke this kind of token costs one warning, and no failure', async () => {
  const { mock, signIn, auth, events } = await world();
  mock.fail('revoke', { status: 400, body: { error: 'unsupported_token_type' } });
  for (const sub of ['alice', 'bob']) await (await signIn(sub)).session.end();
  await auth.close();
  expect(events.filter(({ type }) => /warning|failure/.test(type))).toMatchObject([{ code: 'not_revoked' }]);
});
