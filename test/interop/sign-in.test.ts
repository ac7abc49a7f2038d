import { beforeAll, describe, expect, test } from 'vitest';
import { Browser, plain } from '../support/browser.js';
import { sleep } from '../support/time.js';
import { signedInApp, startApp } from './support/app.js';
import { signInAt } from './support/pages.js';
import { PROVIDERS } from './support/providers.js';
import { newUser } from './support/users.js';

const addressOn = (page, pattern) => new URL(pattern.exec(plain(page))[1], page.url);

describe.each(PROVIDERS)('signing in on %s', (name, makeProvider) => {
  const isKeycloak = name === 'Keycloak';
  let provider;
  beforeAll(async () => {
    provider = await makeProvider();
  });

  describe.each(isKeycloak ? [false, true] : [false])('with par: %s', (par) => {
    test.each(['select_account', 'create'])(
      'prompt=%s shows a form, on which another user signs in',
      async (prompt) => {
        const { url, browser, user } = await signedInApp(provider, { options: { par } });
        const { username, password, sub } = await provider.addUser();
        let form = await browser.go(`${url}/auth/login?prompt=${prompt}&returnTo=/?order=7`);
        if (isKeycloak) {
          // The name is fixed until the user presses "Restart login".
          expect(form.text).toContain(`value="${user.username}" readonly`);
          form = await browser.go(
            addressOn(form, /aria-label="Restart login"\s+onclick="location.href='([^']*)'/),
          );
        }
        const page = await browser.submit(form, { username, password });
        expect([page.url, page.text]).toEqual([`${url}/?order=7`, sub]);
      },
    );

    if (isKeycloak)
      test('where registration is on, prompt=create signs in a new user, unless one is signed in', async () => {
        await provider.changeSettings({ registrationAllowed: true });
        const { url, sessionOf } = await startApp(provider, { options: { par } });
        const browser = new Browser();
        async function register({ username, password, email }) {
          const form = await browser.go(`${url}/auth/login?prompt=create&returnTo=/?order=7`);
          const names = { firstName: 'Dana', lastName: 'Example' };
          return browser.submit(form, { username, password, 'password-confirm': password, email, ...names });
        }
        const user = newUser();
        expect((await register(user)).url).toBe(`${url}/?order=7`);
        expect((await register(newUser())).text).toContain('You are already authenticated as different user');
        expect((await sessionOf(browser)).user.email).toBe(user.email);
      });
  });

  test('a refused user is offered another account, which gets where they were going', async () => {
    const [refused, other] = [await provider.addUser(), await provider.addUser()];
    const { url, auth } = await startApp(provider, {
      options: { onLogin: ({ user }) => user.sub !== refused.sub },
    });
    const browser = new Browser();
    const refusal = await signInAt(browser, `${url}/?order=7`, refused);
    // The revocation of the refused user's tokens ends Keycloak's session, so its form has no fixed name.
    await auth.close();
    const page = await signInAt(
      browser,
      addressOn(refusal, /href="([^"]*)">Sign in with another account/),
      other,
    );
    expect([page.url, page.text]).toEqual([`${url}/?order=7`, other.sub]);
  });

  test('a silent sign-in comes back anonymous from a provider that knows nobody', async () => {
    const { url, auth, sessionOf, events } = await startApp(provider);
    const browser = new Browser();
    const { next } = await browser.go(auth.loginUrl({ returnTo: '/bye', silent: true }), {
      until: '/callback',
    });
    expect(new URL(next).searchParams.get('error')).toBe('login_required');
    expect([(await browser.go(next)).url, await sessionOf(browser), events]).toEqual([
      `${url}/bye`,
      undefined,
      [],
    ]);
  });

  test('a silent sign-in admits a user whom the provider knows', async () => {
    const { url, auth, browser, user, sessionOf } = await signedInApp(provider, {
      options: { logout: { revoke: false } },
    });
    await auth.sessions.endAll(user.sub);
    const page = await browser.go(auth.loginUrl({ returnTo: '/bye', silent: true }));
    expect([page.url, (await sessionOf(browser)).user.sub]).toEqual([`${url}/bye`, user.sub]);
  });

  test('more scopes are added later, and the new tokens work and refresh', async () => {
    const { auth, browser, session, user, sessionOf, grants } = await signedInApp(provider, {
      options: { roles: () => [] },
    });
    expect(session.scopes).not.toContain('orders.read');
    expect((await browser.go(auth.loginUrl({ scopes: ['orders.read'] }))).text).toBe(user.sub);
    const wider = await (await sessionOf(browser)).revalidate();
    expect(grants.at(-1)).toBe('refresh_token');
    expect(wider.scopes.toSorted()).toEqual([...session.scopes, 'orders.read'].sort());
    expect((await wider.userinfo()).sub).toBe(user.sub);
  });

  if (isKeycloak)
    test('authentication_expired starts anew, with the same return address', async () => {
      const [{ url, events }, user] = [await startApp(provider), await provider.addUser()];
      const browser = new Browser();
      const lifespans = (seconds) => ({
        accessCodeLifespanLogin: seconds,
        accessCodeLifespanUserAction: seconds,
        accessCodeLifespan: seconds,
      });
      await provider.changeSettings(lifespans(2));
      const leftOpen = await browser.go(`${url}/?order=7`);
      await sleep(3000);
      await provider.changeSettings(lifespans(60));
      // Keycloak says so to someone who has meanwhile signed in on another tab.
      await signInAt(browser, (await startApp(provider)).url, user);
      const { username, password } = user;
      const { next } = await browser.submit(leftOpen, { username, password }, { until: '/callback' });
      expect(next).toContain('error_description=authentication_expired');
      const page = await browser.go(next);
      expect([page.url, page.text]).toEqual([`${url}/?order=7`, user.sub]);
      expect(events).toMatchObject([{ type: 'login' }]);
    });
});
