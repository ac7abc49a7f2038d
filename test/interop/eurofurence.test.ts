import { decodeJwt } from 'jose';
import { createClient } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { times } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { advance, eventually } from '../support/time.js';
import { failure } from '../support/world.js';
import { signedInApp } from './support/app.js';
import { startIdentity } from './support/identity.js';
import { asksWhoYouAre, signOutAtProvider } from './support/pages.js';

const REGISTRATION = 'org.eurofurence.registration';

const finished = cleanups();
let identity;
beforeAll(async () => {
  identity = await startIdentity(finished);
});
afterAll(finished.all);

const signedIn = (options = {}, client = {}) =>
  signedInApp(identity, {
    client: { audience: [REGISTRATION], ...client },
    user: { groups: ['staff'], avatar: 'avatars/carol.png' },
    options: { scopes: 'openid profile email groups offline_access', ...options },
    preset: ({ refreshTokens: _, ...given }) => eurofurence(given),
  });

function undeploy(version) {
  identity.versions.delete(version);
  onTestFinished(() => void identity.versions.add(version));
}

describe.each([
  ['v1', 'v2', (id) => id],
  ['v2', 'v1', (id) => ({ id, level: 'member', title: null })],
])('the Eurofurence preset on Hydra, with only /api/%s', (api, absent, group) => {
  test('userinfo is live, while the claims stay as at sign-in through a refresh', async () => {
    undeploy(absent);
    const { session, sessionOf, browser, user, grants } = await signedIn({ api }, { accessTokenTtl: 20 });
    await identity.setGroups(user, ['dealers']);
    advance(20);
    const live = {
      sub: user.sub,
      avatar: `${identity.issuer}storage/avatars/carol.png`,
      groups: [group('dealers')],
    };
    expect(await times(10, () => session.userinfo())).toMatchObject(Array(10).fill(live));
    expect(grants).toEqual(['authorization_code', 'refresh_token']);
    expect((await sessionOf(browser)).user).toMatchObject({ avatar: 'avatars/carol.png', groups: ['staff'] });
  });

  test('a lost role goes at the next check, and the old groups of a refreshed ID token do not bring it back', async () => {
    undeploy(absent);
    const { session, sessionAfter, sessionOf, browser, user, issued } = await signedIn(
      { api, session: { revalidateEvery: 5 } },
      { accessTokenTtl: 20 },
    );
    expect(session.roles).toEqual(['staff']);
    await identity.setGroups(user, ['dealers']);
    expect((await sessionAfter(5, browser)).roles).toEqual(['dealers']);

    advance(15);
    await session.accessToken();
    expect(decodeJwt(issued[1].id_token).groups).toEqual(['staff']);
    expect((await sessionOf(browser)).roles).toEqual(['dealers']);
    await identity.setGroups(user, []);
    expect((await sessionAfter(5, browser)).roles).toEqual([]);
  });

  test('an API takes the access token and no other, and a wrong secret is named', async () => {
    undeploy(absent);
    const { issued, user } = await signedIn({ api, audience: REGISTRATION });
    const [{ access_token, refresh_token, id_token }] = issued;
    const registered = await identity.addClient();
    const verify = (token, changes = {}) =>
      createClient(eurofurence({ ...registered, api, onEvent() {}, ...changes })).verifyAccessToken(token, {
        audience: REGISTRATION,
      });
    expect(await verify(access_token)).toMatchObject({ sub: user.sub, aud: [REGISTRATION] });
    for (const token of [refresh_token, id_token])
      expect((await failure(verify(token))).code).toBe('invalid_token');
    expect((await failure(verify(access_token, { clientSecret: 'not the secret' }))).code).toBe(
      'provider_rejected',
    );
  });

  test("the API's 401 for a revoked grant ends the session", async () => {
    undeploy(absent);
    const { session, sessionOf, browser, user } = await signedIn({ api });
    await identity.revokeGrants(user);
    expect((await failure(session.userinfo())).code).toBe('login_required');
    expect(await sessionOf(browser)).toBeUndefined();
  });
});

test('where only v1 is deployed, the default names the option and ends no session', async () => {
  undeploy('v2');
  const { session, sessionOf, browser } = await signedIn();
  expect((await failure(session.userinfo())).message).toMatch(/api: ['"]v1['"]/);
  expect(await sessionOf(browser)).toBeDefined();
});

test("logout needs no registered address, and ends Hydra's session", async () => {
  const { url, browser, signOut } = await signedIn();
  expect(asksWhoYouAre(await browser.go(`${url}/auth/login`))).toBe(false);
  expect((await signOut(browser)).text).toContain('You are logged out');
  expect(asksWhoYouAre(await browser.go(url))).toBe(true);
});

test('logout at Identity arrives by the back channel', async () => {
  const { browser, sessionOf } = await signedIn();
  await signOutAtProvider(browser, identity);
  await eventually(async () => expect(await sessionOf(browser)).toBeUndefined());
});
