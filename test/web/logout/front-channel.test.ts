import express from 'express';
import { lanyard } from 'lanyard-oidc/express';
import { expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../../support/chromium.js';
import { serve } from '../../support/http.js';
import { BASE_URL, down, editIdToken, faultyStore, signedIn, world } from '../../support/world.js';

const ON = { logout: { frontChannel: true } };
const report = (auth, query) =>
  auth.handle(new Request(`${BASE_URL}/auth/frontchannel-logout?${new URLSearchParams(query)}`));

test('the route is left to the app unless it is turned on', async () => {
  const { auth, session } = await signedIn({ routes: { logout: '/auth/frontchannel-logout' } });
  expect((await report(auth, { sid: session.sid })).status).toBe(405);
  expect(await report((await world()).auth, {})).toBeUndefined();
  await expect(world({ ...ON, routes: { logout: '/auth/frontchannel-logout' } })).rejects.toThrow('"routes"');
});

test.each([
  ['sid and iss', (sid, iss) => ({ sid, iss }), false],
  ['sid alone, as Entra ID sends it', (sid) => ({ sid }), false],
  ['another iss', (sid) => ({ sid, iss: 'https://other.example/' }), true],
  ['an empty iss', (sid) => ({ sid, iss: '' }), true],
  ['another sid', (_sid, iss) => ({ sid: 'other', iss }), true],
  ['nothing', () => ({}), true],
])('with %s the answer is 200, and nothing is revoked', async (_name, query, stays) => {
  const { mock, auth, another, session, cookie, signIn } = await signedIn(ON);
  const other = await signIn();
  const response = await report(another(), query(session.sid, mock.options.issuer));
  expect([response.status, response.headers.get('cache-control')]).toEqual([200, 'no-store']);
  await auth.close();
  expect([Boolean(await auth.getSession(cookie)), mock.calls.revoke]).toEqual([stays, 0]);
  expect(await auth.getSession(other.cookie)).toBeDefined();
});

test('it blocks no sign-in', async () => {
  const { mock, auth, browser, login } = await world(ON);
  editIdToken(mock, { sid: 'same' });
  const link = await browser.callbackUrl(login);
  await report(auth, { sid: 'same' });
  expect((await browser.go(link)).text).toBe('alice');
});

test('in an outage of the store and the provider it is 200 too, and applied later', async () => {
  const store = faultyStore();
  const { mock, another, auth, session, cookie } = await signedIn({ ...ON, store });
  const fresh = another();
  store.before = down;
  mock.fail('discovery');
  expect((await report(fresh, { sid: session.sid, iss: mock.options.issuer })).status).toBe(200);
  store.before = () => {};
  await fresh.close();
  expect(await auth.getSession(cookie)).toBeUndefined();
});

test.skipIf(!executablePath)(
  'in Chromium, a frame on another site signs the user out, with no cookie',
  async () => {
    const { server, url } = await serve();
    const baseUrl = url.replace('127.0.0.1', 'localhost');
    const { mock, auth } = await world({ ...ON, baseUrl });
    const cookies = [];
    const app = express()
      .use((_req, res, next) => res.set('x-frame-options', 'DENY') && next())
      .use('/auth/frontchannel-logout', (req, _res, next) => cookies.push(req.headers.cookie) && next())
      .use(lanyard(auth))
      .get('/', (req, res) => res.send(req.auth?.user.sub ?? 'anonymous'));
    server.on('request', app);
    const page = await (await launchChromium(onTestFinished)).newPage();
    await page.goto(`${baseUrl}/auth/login`);
    await page.getByText('Alice Example').click();
    await page.getByText('alice', { exact: true }).waitFor();

    const query = new URLSearchParams({
      sid: (await auth.sessions.list('alice'))[0].sid,
      iss: mock.options.issuer,
    });
    const frame = `<iframe src="${baseUrl}/auth/frontchannel-logout?${query}"></iframe>`;
    await page.goto((await serve((_req, res) => res.setHeader('content-type', 'text/html').end(frame))).url);
    await page.frameLocator('iframe').getByText('Signed out').waitFor();
    expect([cookies, await (await page.goto(baseUrl)).text()]).toEqual([[undefined], 'anonymous']);
  },
);
