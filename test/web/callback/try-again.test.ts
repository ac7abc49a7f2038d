import { expect, test } from 'vitest';
import { plain } from '../../support/browser.js';
import { queryOf, siteOf } from '../../support/site.js';
import { advance } from '../../support/time.js';
import { BASE_URL, world } from '../../support/world.js';

const linkIn = (page) => /href="([^"]*)"/.exec(plain(page))[1];

test('"Try again" after an outage at the callback asks for the same max_age and acr_values', async () => {
  const { mock, auth, browser } = await world();
  const params = { acr_values: 'mfa', max_age: 0, ui_locales: 'de' };
  const callback = await browser.callbackUrl(auth.loginUrl({ params }));
  const mend = mock.fail('token');
  const page = await browser.request(callback);
  mend();
  expect(page.status).toBe(503);
  expect(queryOf((await browser.request(linkIn(page))).next)).toMatchObject({ ...params, max_age: '0' });
});

test('"Try again" after a failed step-up keeps the scopes that the session has', async () => {
  const { mock, auth } = await world();
  const browser = siteOf(auth, { '/vault': { acr: 'mfa' } }).newBrowser();
  await browser.signIn(auth.loginUrl({ scopes: 'calendar' }));
  const callback = await browser.callbackUrl(`${BASE_URL}/vault`);
  const mend = mock.fail('token');
  const page = await browser.request(callback);
  mend();
  expect((await browser.signIn(linkIn(page))).url).toBe(`${BASE_URL}/vault`);
  expect((await auth.getSession(browser.cookies(BASE_URL))).scopes).toContain('calendar');
});

test('maxAge: 0 opens one page also where onLogin takes 6 s', async () => {
  const { auth } = await world({ onLogin: () => void advance(6) });
  const browser = siteOf(auth, { '/payout': { maxAge: 0 } }).newBrowser();
  let page = await browser.signIn(`${BASE_URL}/payout`);
  for (let i = 0; i < 3 && page.text.includes('Choose a test user'); i++)
    page = await browser.submit(page, { sub: 'alice' });
  expect(page.url.split('?')[0]).toBe(`${BASE_URL}/payout`);
});
