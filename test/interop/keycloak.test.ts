import { decodeJwt } from 'jose';
import { beforeAll, expect, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { advance } from '../support/time.js';
import { failure } from '../support/world.js';
import { signedInApp, startApp } from './support/app.js';
import { keycloakRealm } from './support/keycloak.js';
import { asksWhoYouAre, signOutAtProvider } from './support/pages.js';

let realm;
beforeAll(async () => {
  realm = await keycloakRealm();
});

test("the realm's refresh tokens are single-use", async () => {
  const { auth, registered, issued } = await signedInApp(realm);
  const { token_endpoint } = await auth.client.metadata();
  const body = new URLSearchParams({
    grant_type: 'refresh_token',
    refresh_token: issued[0].refresh_token,
    client_id: registered.clientId,
    client_secret: registered.clientSecret,
  });
  const spend = async () => (await fetch(token_endpoint, { method: 'POST', body })).status;
  expect([await spend(), await spend()]).toEqual([200, 400]);
});

test('a client that must push its requests signs in with par, and not without', async () => {
  const client = { native: { attributes: { 'require.pushed.authorization.requests': 'true' } } };
  const { url, page, user } = await signedInApp(realm, { client, options: { par: true } });
  expect(page.text).toBe(user.sub);
  const { next } = await new Browser().request(`${url}/auth/login`);
  expect([...new URL(next).searchParams.keys()].sort()).toEqual(['client_id', 'request_uri']);
  expect((await (await startApp(realm, { client })).signIn(user)).session).toBeUndefined();
});

test('DPoP binds the tokens through a refresh, and they are of no use without the key', async () => {
  const { auth, session, user, issued } = await signedInApp(realm, {
    client: { native: { attributes: { 'dpop.bound.access.tokens': 'true' } }, accessTokenTtl: 10 },
    options: { dpop: true },
  });
  expect((await session.userinfo()).sub).toBe(user.sub);
  advance(10);
  expect((await session.userinfo()).sub).toBe(user.sub);
  const { jkt } = decodeJwt(issued[0].access_token).cnf;
  expect(jkt).toHaveLength(43);
  expect(issued.map(({ access_token }) => decodeJwt(access_token).cnf.jkt)).toEqual([jkt, jkt]);
  const headers = { authorization: `Bearer ${issued[1].access_token}` };
  expect((await fetch((await auth.client.metadata()).userinfo_endpoint, { headers })).status).toBe(401);
});

test('two apps share one sign-in and one logout', async () => {
  const [first, second] = [await signedInApp(realm), await startApp(realm)];
  const { browser, user } = first;
  expect((await browser.go(second.url)).text).toBe(user.sub);
  expect((await second.sessionOf(browser)).sid).toBe(first.session.sid);

  await first.signOut(browser);
  expect([await first.sessionOf(browser), await second.sessionOf(browser)]).toEqual([undefined, undefined]);
  expect(second.events.at(-1)).toMatchObject({ type: 'logout', reason: 'provider' });
  expect(asksWhoYouAre(await browser.go(second.url))).toBe(true);
});

test('offline_access costs single sign-on and logout at the provider, and one warning says so', async () => {
  const app = await signedInApp(realm, { options: { scopes: ['openid', 'offline_access'] } });
  expect(app.session.scopes).toContain('offline_access');
  expect(asksWhoYouAre(await app.browser.go((await startApp(realm)).url))).toBe(true);
  await realm.admin('POST', `/users/${app.user.sub}/logout`);
  expect(await app.sessionOf(app.browser)).toBeDefined();
  await app.signIn(app.user);
  expect(app.events.filter(({ type }) => type === 'warning')).toMatchObject([{ code: 'offline_access' }]);
});

test('while front-channel logout is on, no back-channel logout comes, and the next call ends the session', async () => {
  const { browser, session, sessionOf } = await signedInApp(realm, {
    client: { native: { frontchannelLogout: true } },
  });
  await signOutAtProvider(browser, realm);
  expect(await sessionOf(browser)).toBeDefined();
  expect((await failure(session.userinfo())).code).toBe('login_required');
});
