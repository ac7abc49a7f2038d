import { createAuth, memoryStore } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { plain } from '../../support/browser.js';
import { siteOf } from '../../support/site.js';
import { advance, epoch, eventually } from '../../support/time.js';
import { BASE_URL, down, editIdToken, SECRET, startMock } from '../../support/world.js';

/** `cold` is a second process, which has not looked the provider up, and cannot until `mend` is called. */
async function setUp(more = {}) {
  const mock = await startMock();
  const shared = { baseUrl: BASE_URL, secret: SECRET, store: memoryStore(), onEvent() {}, ...more };
  let isDown = true;
  const auth = createAuth({ ...shared, providers: () => mock.options });
  const cold = createAuth({ ...shared, providers: () => (isDown ? down() : mock.options) });
  const mend = () => {
    isDown = false;
  };
  return { mock, auth, cold, mend };
}

test('"Try again" after a failed look-up at the callback finishes the same sign-in', async () => {
  const { auth, cold, mend } = await setUp();
  const browser = siteOf(auth).newBrowser();
  const params = { acr_values: 'mfa', max_age: 0 };
  const callback = await browser.callbackUrl(auth.loginUrl({ provider: 'acme', params, scopes: 'calendar' }));
  browser.send = siteOf(cold).send;
  const page = await browser.request(callback);
  expect(page.status).toBe(503);
  mend();
  await browser.go(/href="([^"]*)"/.exec(plain(page))[1]);
  const { user, scopes } = await auth.getSession(browser.cookies(BASE_URL));
  expect([user.acr, scopes]).toEqual(['mfa', expect.arrayContaining(['calendar'])]);
});

test('a front-channel logout that waited for the look-up spares a later sign-in with the same sid', async () => {
  const { mock, auth, cold, mend } = await setUp({ logout: { frontChannel: true } });
  editIdToken(mock, {
    sid: 'same',
    get auth_time() {
      return epoch();
    },
  });
  const signIn = () => mock.signIn(auth, 'alice', { provider: 'acme' });
  const first = await signIn();
  await cold.handle(new Request(`${BASE_URL}/auth/frontchannel-logout/acme?sid=same`));
  advance(30);
  const second = await signIn();
  mend();
  await eventually(async () => expect(await auth.getSession(first)).toBeUndefined());
  await cold.close();
  expect((await auth.getSession(second))?.user.sub).toBe('alice');
});
