import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../support/chromium.js';
import { cleanups } from '../support/programs.js';
import { advance, eventually } from '../support/time.js';
import { down, faultyStore } from '../support/world.js';
import { signedInApp, startApp } from './support/app.js';
import {
  asksWhoYouAre,
  fillInForm,
  pressLogoutAtProvider,
  signInAt,
  signOutAtProvider,
} from './support/pages.js';
import { PROVIDERS } from './support/providers.js';

const finished = cleanups();
let chromium;
beforeAll(async () => {
  chromium = await launchChromium(finished);
});
afterAll(finished.all);

const landingOnBye =
  (logout = {}) =>
  (options) => ({ ...options, logout: { redirectUri: `${options.baseUrl}/bye`, ...logout } });

describe.each(PROVIDERS)('logout on %s', (name, makeProvider) => {
  let provider;
  beforeAll(async () => {
    provider = await makeProvider();
  });

  /** With no hint the provider asks for a confirmation, and only Keycloak sends the user back. */
  async function expectHintlessLogout({ url, browser, signOut }) {
    const question = await signOut(browser);
    expect(new URL(question.url).searchParams.has('id_token_hint')).toBe(false);
    expect(question.text).toContain('Do you want to log out?');
    expect((await browser.submit(question)).text).toContain(
      name === 'Keycloak' ? 'Goodbye' : 'You are logged out',
    );
    expect(asksWhoYouAre(await browser.go(url))).toBe(true);
  }

  // On Keycloak, a revocation would end the session before the browser arrives.
  const unrevoked = { revoke: false };

  test("after the idle time, it still ends the provider's session", async () => {
    const app = await signedInApp(provider, {
      options: { session: { idleTimeout: 900 } },
      preset: landingOnBye(),
    });
    advance(16 * 60);
    expect(await app.sessionOf(app.browser)).toBeUndefined();
    await expectHintlessLogout(app);
  });

  test("with 150 groups in the ID token, it ends the provider's session", async () => {
    const groups = Array.from({ length: 150 }, (_, index) => `department-of-something-or-other-${index}`);
    const app = await signedInApp(provider, { user: { groups }, preset: landingOnBye(unrevoked) });
    expect(app.session.user.groups).toHaveLength(150);
    await expectHintlessLogout(app);
  });

  test("with idTokenHint: false, it ends the provider's session", async () => {
    await expectHintlessLogout(
      await signedInApp(provider, { preset: landingOnBye({ idTokenHint: false, ...unrevoked }) }),
    );
  });

  test('with no hint and the tokens revoked, the provider asks who you are', async () => {
    const { url, browser, signOut } = await signedInApp(provider, {
      preset: landingOnBye({ idTokenHint: false }),
    });
    const page = await signOut(browser);
    if (name === 'Hydra') await browser.submit(page);
    else expect(page.text).toBe('Goodbye');
    expect(asksWhoYouAre(await browser.go(url))).toBe(true);
  });

  test.each([true, false])(
    "with atProvider: false and revoke: %s, only a revocation at Keycloak ends the provider's session",
    async (revoke) => {
      const { url, browser, signOut, sessionOf } = await signedInApp(provider, {
        preset: landingOnBye({ atProvider: false, revoke }),
      });
      expect((await signOut(browser)).text).toBe('Goodbye');
      expect(await sessionOf(browser)).toBeUndefined();
      expect(asksWhoYouAre(await browser.go(url))).toBe(revoke && name === 'Keycloak');
    },
  );

  test('a sign-in straight after a back-channel logout is admitted', async () => {
    const { browser, user, signIn, sessionOf, events } = await signedInApp(provider);
    await signOutAtProvider(browser, provider);
    await eventually(async () => expect(await sessionOf(browser)).toBeUndefined());
    const { page, session } = await signIn(user, browser);
    expect([page.text, (await session.userinfo()).sub]).toEqual([user.sub, user.sub]);
    expect(events.map(({ type }) => type)).toEqual(['login', 'logout', 'login']);
  });

  if (name === 'Hydra')
    test('a back-channel logout that overtakes its own callback wins', async () => {
      const { url, browser, user, sessionOf, events } = await signedInApp(provider);
      const { next } = await signInAt(browser, `${url}/auth/login`, user, { until: '/callback' });
      await signOutAtProvider(browser, provider);
      await eventually(async () => expect(await sessionOf(browser)).toBeUndefined());
      await browser.go(next);
      expect(await sessionOf(browser)).toBeUndefined();
      expect(events.at(-1).error.message).toContain('signed out at the provider during this sign-in');
    });

  if (name === 'Keycloak')
    test('its one back-channel logout outlasts a store outage', async () => {
      const store = faultyStore();
      const { auth, session, events } = await signedInApp(provider, { options: { store } });
      store.before = down;
      await provider.endSession(session.sid);
      await eventually(() =>
        expect(events.at(-1)).toMatchObject({ operation: 'backchannel_logout', error: { status: 503 } }),
      );
      store.before = () => {};
      await eventually(() => expect(events.at(-1)).toMatchObject({ type: 'logout', reason: 'provider' }));
      expect(await auth.sessions.get(session.id)).toBeUndefined();
    });

  test('front-channel logout ends the session from a frame on another site, in Chromium', async () => {
    const { url, auth, events, signIn } = await startApp(provider, {
      host: 'localhost',
      client: { logoutBy: 'frontchannel' },
      options: { logout: { frontChannel: true } },
    });
    const user = await provider.addUser();
    const otherDevice = await signIn(user);
    const page = await chromium.newPage();
    onTestFinished(() => page.close());
    await page.goto(url);
    await fillInForm(page, user);
    await page.getByText(user.sub).waitFor();

    const framed = page.waitForRequest(/\/auth\/frontchannel-logout/);
    await pressLogoutAtProvider(page, provider);
    const headers = await (await framed).allHeaders();
    expect([headers['sec-fetch-dest'], headers['sec-fetch-site'], headers.cookie]).toEqual([
      'iframe',
      'cross-site',
      undefined,
    ]);
    await eventually(() => expect(events.at(-1)).toMatchObject({ type: 'logout', reason: 'provider' }));
    expect(await auth.sessions.list(user.sub)).toMatchObject([{ id: otherDevice.session.id }]);
    await page.goto(url);
    expect(await page.isVisible('[name=password]')).toBe(true);
  });
});
