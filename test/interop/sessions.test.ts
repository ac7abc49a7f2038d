import { generateKeyPairSync, randomUUID } from 'node:crypto';
import { decodeProtectedHeader, SignJWT } from 'jose';
import { createAuth, memoryStore } from 'lanyard-oidc';
import { requireUser } from 'lanyard-oidc/express';
import { beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { times } from '../support/http.js';
import { advance, eventually, sleep } from '../support/time.js';
import { failure } from '../support/world.js';
import { startHydra } from './servers/hydra.js';
import { signedInApp, startApp } from './support/app.js';
import { hydraProvider } from './support/hydra.js';
import { asksWhoYouAre, signOutAtProvider } from './support/pages.js';
import { PROVIDERS } from './support/providers.js';

// The app's clock is moved past the token's life. That must stay within its tolerance of the provider's clock.
const TTL = 20;
const shortLived = { accessTokenTtl: TTL };

const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const jwk = { ...publicKey.export({ format: 'jwk' }), kid: 'one', alg: 'ES256', use: 'sig' };

describe.each(PROVIDERS)('sessions on %s', (name, makeProvider) => {
  let provider;
  beforeAll(async () => {
    provider = await makeProvider();
  });

  async function expectRefresh({ session, user, grants }) {
    advance(TTL);
    expect((await session.userinfo()).sub).toBe(user.sub);
    expect(grants).toEqual(['authorization_code', 'refresh_token']);
  }

  test('each expiry rotates the refresh token once, however many calls meet it', async () => {
    const { session, user, issued, events } = await signedInApp(provider, { client: shortLived });
    for (const count of [2, 3, 4]) {
      advance(TTL);
      expect(await times(10, async () => (await session.userinfo()).sub)).toEqual(Array(10).fill(user.sub));
      expect(issued).toHaveLength(count);
    }
    expect(new Set(issued.map(({ refresh_token }) => refresh_token)).size).toBe(4);
    expect(events).toMatchObject([{ type: 'login' }, ...Array(3).fill({ type: 'refresh', rotated: true })]);
  });

  test('a grant that was revoked ends the session', async () => {
    const { auth, session, sessionOf, browser, issued, events } = await signedInApp(provider);
    await auth.client.revoke(issued[0].refresh_token);
    expect((await failure(session.userinfo())).code).toBe('login_required');
    expect(await sessionOf(browser)).toBeUndefined();
    expect(events.filter(({ type }) => type === 'logout')).toMatchObject([{ reason: 'grant_ended' }]);
  });

  test('a wrong secret fails a sign-in, and the error names the credentials', async () => {
    const app = await startApp(provider, { options: { clientSecret: 'not the secret' } });
    const { page, session } = await app.signIn(await provider.addUser());
    expect([page.status, session]).toEqual([502, undefined]);
    expect(app.events).toMatchObject([
      {
        type: 'login_failed',
        error: { code: 'provider_rejected', message: expect.stringMatching(/secret/i) },
      },
    ]);
  });

  test('a process with a wrong secret ends no session, and spends no refresh token', async () => {
    const app = await signedInApp(provider, { client: shortLived, options: { store: memoryStore() } });
    const misconfigured = createAuth({ ...app.options, clientSecret: 'not the secret' });
    advance(TTL);
    const session = await misconfigured.getSession(app.browser.cookies(app.url));
    expect((await failure(session.userinfo())).code).toBe('provider_rejected');
    await expectRefresh(app);
  });

  test('a running app picks up a new signing key, and keeps its sessions', async () => {
    // Hydra's keys serve all of its clients, and other tests are using the shared one.
    const own = name === 'Hydra' ? hydraProvider(await startHydra(onTestFinished)) : provider;
    const app = await signedInApp(own, { client: shortLived });
    const kid = await own.rotateKeys();
    await expectRefresh(app);
    expect((await app.signIn(app.user)).page.text).toBe(app.user.sub);
    const namesNewKey = app.issued.map(({ id_token }) => decodeProtectedHeader(id_token).kid === kid);
    // For an older grant, Hydra signs with the new key but names the old one.
    const isMislabelled = name === 'Hydra';
    expect(namesNewKey).toEqual([false, !isMislabelled, true]);
    await app.auth.close();
    expect(app.events.filter(({ type }) => type === 'failure')).toEqual([]);
    expect((await (await app.sessionOf(app.browser)).userinfo()).sub).toBe(app.user.sub);
  });

  test("logout kills the tokens and the provider's session, and comes back to the app", async () => {
    const { url, auth, browser, signOut, issued } = await signedInApp(provider, {
      preset: (options) => ({ ...options, logout: { redirectUri: `${options.baseUrl}/bye` } }),
    });
    const { userinfo_endpoint } = await auth.client.metadata();
    const headers = { authorization: `Bearer ${issued[0].access_token}` };
    expect((await fetch(userinfo_endpoint, { headers })).status).toBe(200);
    expect((await signOut(browser)).text).toBe('Goodbye');
    expect((await fetch(userinfo_endpoint, { headers })).status).toBe(401);
    expect(asksWhoYouAre(await browser.go(url))).toBe(true);
  });

  test.each([
    ['the user', ({ browser }) => signOutAtProvider(browser, provider)],
    ['an administrator', ({ session }) => provider.endSession(session.sid)],
  ])("logout at the provider by %s ends that device's session, and no other", async (_who, signOut) => {
    const app = await signedInApp(provider);
    const other = await app.signIn(app.user);
    await signOut(app);
    await eventually(() => expect(app.events.at(-1)).toMatchObject({ type: 'logout', reason: 'provider' }));
    expect(await app.sessionOf(app.browser)).toBeUndefined();
    await app.auth.close();
    expect((await (await app.sessionOf(other.browser)).userinfo()).sub).toBe(app.user.sub);
  });

  test('step-up asks for the password again, and the new session works', async () => {
    const { url, routes, browser, user, session, sessionOf } = await signedInApp(provider);
    routes.get('/payout', requireUser({ maxAge: 1 }), (_req, res) => res.send('Confirm'));
    // The provider's clock cannot be moved. The app's is, past the grace that a fresh sign-in has.
    await sleep(2100);
    advance(5);
    const question = await browser.go(`${url}/payout`);
    expect(asksWhoYouAre(question)).toBe(true);
    const { username, password } = user;
    expect((await browser.submit(question, { username, password })).text).toBe('Confirm');

    const stepped = await sessionOf(browser);
    expect(stepped.user.auth_time).toBeGreaterThan(session.user.auth_time);
    expect(stepped.sid === session.sid).toBe(name === 'Keycloak');
    expect((await stepped.userinfo()).sub).toBe(user.sub);
  });

  test('a public client signs in and refreshes', async () => {
    const app = await signedInApp(provider, { client: { ...shortLived, isPublic: true } });
    expect(app.options.clientSecret).toBeUndefined();
    await expectRefresh(app);
  });

  test('a client with private_key_jwt signs in, refreshes and revokes', async () => {
    const app = await signedInApp(provider, {
      client: { accessTokenTtl: 1, jwk },
      options: { clientAuth: { privateKey, kid: 'one' } },
    });
    // An assertion from a moved clock would be refused.
    await provider.setAccessTokenTtl(app.registered, 300);
    await sleep(2000);
    expect((await app.session.userinfo()).sub).toBe(app.user.sub);
    expect(app.grants).toEqual(['authorization_code', 'refresh_token']);
    await app.auth.client.revoke(app.issued[1].refresh_token);
    expect((await failure(app.session.userinfo())).code).toBe('login_required');
  });

  test("a client with the app's own assertions signs in, refreshes and revokes", async () => {
    const withAssertions = (options) => {
      const { clientId, issuer } = options;
      const assertion = () =>
        new SignJWT({ iss: clientId, sub: clientId, jti: randomUUID() })
          .setAudience(issuer + (name === 'Hydra' ? '/oauth2/token' : ''))
          .setIssuedAt()
          .setExpirationTime('1m')
          .setProtectedHeader({ alg: 'ES256', kid: 'one' })
          .sign(privateKey);
      return { ...options, clientAuth: { assertion }, roles: () => [] };
    };
    const app = await signedInApp(provider, { client: { jwk }, preset: withAssertions });
    await app.session.revalidate();
    expect(app.grants).toEqual(['authorization_code', 'refresh_token']);
    await app.auth.client.revoke(app.issued[1].refresh_token);
    expect((await failure(app.session.userinfo())).code).toBe('login_required');
  });

  test("audience: 'endpoint' passes at the token endpoint, and is refused at revocation", async () => {
    const app = await signedInApp(provider, {
      client: { jwk },
      options: { clientAuth: { privateKey, kid: 'one', audience: 'endpoint' } },
    });
    expect(app.page.text).toBe(app.user.sub);
    expect((await failure(app.auth.client.revoke(app.issued[0].refresh_token))).code).toBe(
      'provider_rejected',
    );
  });

  test("algorithms admits the provider's RS256 only if it is listed", async () => {
    const app = await signedInApp(provider, { options: { algorithms: ['RS256'] } });
    await signOutAtProvider(app.browser, provider);
    await eventually(async () => expect(await app.sessionOf(app.browser)).toBeUndefined());
    const strict = await startApp(provider, { options: { algorithms: ['ES256'] } });
    expect((await strict.signIn(app.user)).session).toBeUndefined();
    expect(strict.events[0].error.message).toContain('RS256, which "algorithms" does not list');
  });

  test('a change of groups shows at the next sign-in, and at userinfo where that is live', async () => {
    const { session, user, signIn } = await signedInApp(provider, {
      user: { groups: ['dealers', 'guests'] },
    });
    expect(session.user.groups.toSorted()).toEqual(['dealers', 'guests']);
    await provider.setGroups(user, ['staff']);
    expect((await session.userinfo()).groups).toEqual(
      name === 'Keycloak' ? ['staff'] : ['dealers', 'guests'],
    );
    expect((await signIn(user)).session.user.groups).toEqual(['staff']);
  });
});
