import { decodeJwt } from 'jose';
import { requireUser } from 'lanyard-oidc/express';
import { beforeAll, describe, expect, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { serve } from '../support/http.js';
import { advance, sleep } from '../support/time.js';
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

describe('revalidateEvery', () => {
  const session = { revalidateEvery: 5 };
  const roles = (user) => user.groups;

  test.each([
    [['ID token'], {}],
    [['userinfo'], { mergeUserinfo: true }],
    [['ID token', 'userinfo'], {}],
    [['ID token'], { claimsFrom: 'id_token' }],
    [['userinfo'], { claimsFrom: 'userinfo' }],
  ])('follows groups that are in %j, with %j, down to the last and back', async (groupsIn, options) => {
    const { routes, url, browser, user, sessionAfter, events } = await signedInApp(realm, {
      client: { groupsIn },
      user: { groups: ['admin', 'staff'] },
      options: { session, roles, ...options },
    });
    routes.get('/admin', requireUser({ role: 'admin' }), (_req, res) => res.send('Admins only'));
    expect((await browser.go(`${url}/admin`)).status).toBe(200);
    for (const [groups, status] of [
      [['staff'], 403],
      [[], 403],
      [['admin'], 200],
    ]) {
      await realm.setGroups(user, groups);
      const checked = await sessionAfter(5, browser);
      expect([checked.roles, checked.user.groups ?? []]).toEqual([groups, groups]);
      expect((await browser.go(`${url}/admin`)).status).toBe(status);
    }
    expect(events.filter(({ type }) => type === 'failure')).toEqual([]);
  });

  const lightweight = { native: { attributes: { 'client.use.lightweight.access.token.enabled': 'true' } } };

  test('keeps everyone though userinfo refuses lightweight tokens, and warns once', async () => {
    const app = await signedInApp(realm, { client: lightweight, options: { session } });
    const other = await app.signIn(await realm.addUser());
    for (const { browser } of [app, other, app, other])
      expect(await app.sessionAfter(5, browser)).toBeDefined();
    expect(app.grants.filter((grant) => grant === 'refresh_token')).toHaveLength(4);
    expect(app.events.filter(({ type }) => !['login', 'refresh'].includes(type))).toMatchObject([
      { type: 'warning', code: 'userinfo_refused' },
    ]);
  });

  test.each([
    ['ordinary', {}],
    ['lightweight', lightweight],
  ])('catches a user who is disabled just after sign-in, with %s tokens', async (_kind, client) => {
    const { browser, user, sessionAfter, events } = await signedInApp(realm, {
      client,
      options: { session },
    });
    await realm.admin('PUT', `/users/${user.sub}`, { enabled: false });
    expect(await sessionAfter(5, browser)).toBeUndefined();
    expect(events.filter(({ type }) => type === 'logout')).toMatchObject([{ reason: 'grant_ended' }]);
  });
});

// Keycloak counts whole seconds, and gives one less when a second ends between the form and the code.
test("page views keep a refresh token alive past the realm's idle time, after which an unused one is dead", {
  retry: 2,
}, async () => {
  await realm.changeSettings({ ssoSessionIdleTimeout: 10 });
  const app = await startApp(realm);
  const user = await realm.addUser();
  const [idle, active] = [await app.signIn(user), await app.signIn(user)];
  expect(app.issued[1].refresh_expires_in).toBe(10);
  // The provider's clock cannot be moved.
  for (let views = 0; views < 24; views++) {
    await sleep(500);
    await active.browser.go(app.url);
  }
  expect((await active.session.revalidate()).user.sub).toBe(user.sub);
  expect((await active.session.userinfo()).sub).toBe(user.sub);
  expect((await failure(idle.session.userinfo())).code).toBe('login_required');
});

test("an API's own token, with an optional scope, changes no role", async () => {
  const { url } = await serve((_req, res) => res.end());
  const { session, auth, sessionOf, browser, issued } = await signedInApp(realm, {
    options: {
      scopes: 'openid microprofile-jwt',
      apis: [{ url, scopes: 'openid orders.read' }],
      mergeUserinfo: true,
      roles: true,
    },
    client: { groupsIn: [] },
  });
  const { roles } = session;
  expect(roles).toContain('uma_authorization');
  await session.fetch(url);
  await auth.close();
  expect(decodeJwt(issued[1].id_token).groups).toBeUndefined();
  expect([(await sessionOf(browser)).roles, (await session.revalidate()).roles.toSorted()]).toEqual([
    roles,
    roles.toSorted(),
  ]);
});
