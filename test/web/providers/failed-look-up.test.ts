import { createAuth, memoryStore } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { plain } from '../../support/browser.js';
import { siteOf } from '../../support/site.js';
import { advance, epoch, eventually, sleep } from '../../support/time.js';
import { BASE_URL, down, editIdToken, faultyStore, SECRET, startMock } from '../../support/world.js';

/** `cold` is a second process, which has not looked the provider up, and cannot until `mend` is called. */
async function setUp(more = {}) {
  const mock = await startMock();
  const shared = { baseUrl: BASE_URL, secret: SECRET, store: memoryStore(), onEvent() {}, ...more };
  let isDown = true;
  const auth = createAuth({ ...shared, providers: () => mock.options });
  const coldStore = faultyStore(shared.store);
  const cold = createAuth({ ...shared, store: coldStore, providers: () => (isDown ? down() : mock.options) });
  const mend = () => {
    isDown = false;
  };
  return { mock, auth, cold, coldStore, mend };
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

test('a failed look-up at the callback is a 503 even if the answer is too long to bring again', async () => {
  const { cold } = await setUp();
  const callback = new Request(`${BASE_URL}/auth/callback/acme?state=a&code=${'a'.repeat(5200)}`);
  expect((await cold.handle(callback)).status).toBe(503);
});

/** Alice signs out in a frame while `cold` cannot look the provider up, and signs in again with the same `sid`. */
async function signedOutAndIn() {
  const made = await setUp({ logout: { frontChannel: true } });
  const { mock, auth, cold } = made;
  editIdToken(mock, {
    sid: 'same',
    get auth_time() {
      return epoch();
    },
  });
  const signIn = () => mock.signIn(auth, 'alice', { provider: 'acme' });
  const first = await signIn();
  const logout = () => cold.handle(new Request(`${BASE_URL}/auth/frontchannel-logout/acme?sid=same`));
  await logout();
  advance(30);
  return { ...made, logout, first, second: await signIn() };
}

test('a second front-channel logout, which waits for the store, is not replaced by the first', async () => {
  const { auth, cold, coldStore, mend, logout, second } = await signedOutAndIn();
  advance(30);
  coldStore.before = down;
  mend();
  await logout();
  // The first logout's next try comes within 2 s, and fails at the store too.
  await sleep(3000);
  coldStore.before = () => {};
  await cold.close();
  expect(await auth.getSession(second)).toBeUndefined();
});

test('a front-channel logout that waited for the look-up spares a later sign-in with the same sid', async () => {
  const { auth, cold, mend, first, second } = await signedOutAndIn();
  mend();
  await eventually(async () => expect(await auth.getSession(first)).toBeUndefined());
  await cold.close();
  expect((await auth.getSession(second))?.user.sub).toBe('alice');
});
