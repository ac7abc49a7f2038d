import express from 'express';
import { createAuth } from 'lanyard-oidc';
import { lanyard, requireUser } from 'lanyard-oidc/express';
import { expect, onTestFinished, test } from 'vitest';
import { launchChromium } from '../support/chromium.js';
import { serve } from '../support/http.js';
import { eventually } from '../support/time.js';
import { SECRET } from '../support/world.js';
import { hydraProvider } from './support/hydra.js';
import { keycloakRealm } from './support/keycloak.js';
import { fillInForm, pressLogoutAtProvider } from './support/pages.js';

test('one app with staff on Keycloak and guests on Hydra, in Chromium', async () => {
  const { server } = await serve();
  const baseUrl = `http://localhost:${server.address().port}`;
  const [keycloak, hydra] = [await keycloakRealm(), hydraProvider()];
  const [employee, guest] = [await keycloak.addUser(), await hydra.addUser()];
  const events = [];
  const auth = createAuth({
    baseUrl,
    secret: SECRET,
    refreshTokens: true,
    providers: {
      staff: await keycloak.addClient({ baseUrl, name: 'staff' }),
      guests: await hydra.addClient({ baseUrl, name: 'guests' }),
    },
    onEvent: ({ provider, type, reason }) => events.push([provider, type, reason].join(' ').trim()),
  });
  onTestFinished(() => auth.close());
  const whoAmI = async (req, res) =>
    res.send(`<p>${req.auth.provider}: ${(await req.auth.userinfo()).email}</p>
      <form method="post" action="/auth/logout"><button>Sign out</button></form>`);
  server.on(
    'request',
    express()
      .use(lanyard(auth))
      .get('/', requireUser(), whoAmI)
      .get('/office', requireUser({ provider: 'staff' }), whoAmI),
  );

  const page = await (await launchChromium(onTestFinished)).newPage();
  const sees = (text) => page.getByText(text, { exact: true }).waitFor();
  async function choose(name) {
    await page.goto(baseUrl);
    await page.getByRole('link', { name }).click();
  }

  await choose('guests');
  await fillInForm(page, guest);
  await sees(`guests: ${guest.email}`);

  await page.goto(`${baseUrl}/office`);
  await fillInForm(page, employee);
  await sees(`staff: ${employee.email}`);
  expect(page.url()).toBe(`${baseUrl}/office`);

  await pressLogoutAtProvider(page, keycloak);
  await eventually(() => expect(events).toContain('staff logout provider'));

  // Hydra still knows the browser.
  await choose('guests');
  await sees(`guests: ${guest.email}`);
  await page.getByRole('button', { name: 'Sign out' }).click();
  await sees('You are logged out');
  await choose('guests');
  await sees('Sign in to your account');
  expect(events).toEqual([
    'guests login',
    'guests logout replaced',
    'staff login',
    'staff logout provider',
    'guests login',
    'guests logout user',
  ]);
});
