import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../support/chromium.js';
import { start } from '../support/command.js';
import { freePort } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { snippets } from '../support/snippets.js';
import { eventually } from '../support/time.js';
import { SECRET } from '../support/world.js';
import { fillInForm, pressLogoutAtProvider } from './support/pages.js';
import { PROVIDERS } from './support/providers.js';

const finished = cleanups();
let chromium;
beforeAll(async () => {
  chromium = await launchChromium(finished);
});
afterAll(finished.all);

describe.each(PROVIDERS)("the README's app on %s, in Chromium", (name, makeProvider) => {
  let provider;
  beforeAll(async () => {
    provider = await makeProvider();
  });

  async function signedInPage(settings = {}) {
    const port = await freePort();
    const url = `http://localhost:${port}`;
    const [client, user] = [
      await provider.addClient({ baseUrl: url, ...settings }),
      await provider.addUser(),
    ];
    const code = snippets('README.md')[0].code.replaceAll('3000', port);
    const { output } = await start(process.execPath, ['--input-type=module', '-e', code], /localhost/, {
      env: {
        OIDC_ISSUER: client.issuer,
        OIDC_CLIENT_ID: client.clientId,
        OIDC_CLIENT_SECRET: client.clientSecret,
        SESSION_SECRET: SECRET,
      },
    });
    const context = await chromium.newContext();
    onTestFinished(() => context.close());
    const page = await context.newPage();
    await page.goto(url);
    await fillInForm(page, user);
    await page.waitForURL(`${url}/`);
    return { page, url, user, output };
  }

  async function expectAsked(page, url) {
    await page.goto(url);
    expect(new URL(page.url()).origin).not.toBe(url);
    expect(await page.isVisible('[name=password]')).toBe(true);
  }

  test('sign in, call, and sign out, after which the provider asks who you are', async () => {
    const { page, url, user, output } = await signedInPage();
    expect(JSON.parse(await page.innerText('pre'))).toMatchObject({ sub: user.sub, email: user.email });

    // Until now the provider knows the browser, and signs it in again without asking.
    await page.goto(`${url}/auth/login`);
    expect(page.url()).toBe(`${url}/`);

    await page.setContent('<form method="post" action="/auth/logout"><button>Sign out</button></form>');
    await page.getByRole('button').click();
    await page.getByRole('heading', { name: 'You are logged out' }).waitFor();
    await expectAsked(page, url);
    expect(output(), 'no warning or failure').toBe(`${url}\n`);
  });

  test('after the grant is revoked, the route leads through a sign-in and back', async () => {
    const { page, url, user, output } = await signedInPage({ logoutBy: 'none' });
    await provider.revokeGrants(user);
    const callback = page.waitForRequest(/\/auth\/callback/);
    await page.goto(url);
    // On Keycloak, the grant has gone with the provider's session.
    if (name === 'Keycloak') await fillInForm(page, user);
    await callback;
    expect(JSON.parse(await page.innerText('pre'))).toMatchObject({ sub: user.sub });
    expect(output(), 'no stack trace').toBe(`${url}\n`);
  });

  test('signing out at the provider signs out of the app', async () => {
    const { page, url } = await signedInPage();
    await pressLogoutAtProvider(page, provider);
    // Hydra reports the logout in the background.
    await eventually(() => expectAsked(page, url));
  });
});
