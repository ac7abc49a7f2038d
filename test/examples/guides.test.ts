import request from 'supertest';
import { expect, test } from 'vitest';
import { serve } from '../support/http.js';
import { queryOf } from '../support/site.js';
import { importSnippet } from '../support/snippets.js';
import { BASE_URL, SECRET, startMock, world } from '../support/world.js';

test("the guide to devices lists and ends a user's own sessions, and nobody else's", async () => {
  const { auth, signIn } = await world();
  const { app } = await importSnippet('docs/guides/devices.md', '// devices.ts', auth);
  const [laptop, phone, tablet, bobs] = [await signIn(), await signIn(), await signIn(), await signIn('bob')];
  const post = (path) => request(app).post(path).set('cookie', laptop.cookie);
  const listed = async () => (await request(app).get('/devices').set('cookie', laptop.cookie)).body;

  await post(`/devices/${bobs.session.id}/sign-out`).expect(404);
  await post(`/devices/${phone.session.id}/sign-out`).expect(204);
  expect(await listed()).toMatchObject([
    { id: laptop.session.id, isCurrent: true },
    { id: tablet.session.id, isCurrent: false },
  ]);
  await post('/sign-out-other-devices').expect({ ended: 1 });
  expect(await listed()).toHaveLength(1);
  expect(await auth.getSession(bobs.cookie)).toBeDefined();
});

test('the job of the guide works until its user signs out, or signs in again', async () => {
  const API = 'https://api.example.com';
  const { auth, browser, login, post } = await world({
    apis: [API],
    fetch: (url, init) => (url.startsWith(API) ? Promise.resolve(new Response()) : fetch(url, init)),
  });
  const { sync } = await importSnippet('docs/guides/background-jobs.md', '// sync.ts', auth);
  const signIn = async () => {
    await browser.signIn(login);
    return (await auth.getSession(browser.cookies(BASE_URL))).id;
  };
  const first = await signIn();
  expect(await sync(first)).toBe('done');
  const second = await signIn();
  expect([await sync(first), await sync(second)]).toEqual(['signed out', 'done']);
  await post('logout', { headers: { cookie: browser.cookies(BASE_URL) } });
  expect(await sync(second)).toBe('signed out');
});

test("a provider's dashboard can start a sign-in, and cannot choose the issuer or the landing page", async () => {
  const { mock, browser, login } = await world();
  const query = new URLSearchParams({
    iss: 'https://other.example',
    target_link_uri: 'https://other.example/',
    login_hint: 'alice',
  });
  const headers = { 'sec-fetch-site': 'cross-site', 'sec-fetch-mode': 'navigate' };
  const { next } = await browser.request(`${login}?${query}`, { headers });
  expect([next.startsWith(mock.options.issuer), queryOf(next).login_hint]).toEqual([true, 'alice']);
  expect(await browser.signIn(next)).toMatchObject({ url: `${BASE_URL}/`, text: 'alice' });
});

test('the Eurofurence page signs in a user who has no registration, and not while registration is down', async () => {
  const mock = await startMock({ profile: 'eurofurence' });
  let status;
  const { url } = await serve((_req, res) => res.writeHead(status).end('{ "ids": [7] }'));
  const onMock = (code) =>
    code
      .replace('https://registration.example.org', url)
      .replace(
        'secret: process.env.SESSION_SECRET,',
        `...${JSON.stringify({ ...mock.options, secret: SECRET })}, onEvent() {},`,
      );
  const { auth } = await importSnippet('docs/providers/eurofurence.md', 'badgeNumber', undefined, (code) => {
    expect(onMock(code)).toContain(mock.options.issuer);
    return onMock(code);
  });
  const dataWith = async (given) => {
    status = given;
    return (await auth.getSession(await mock.signIn(auth))).data;
  };
  expect([await dataWith(200), await dataWith(404)]).toEqual([{ badgeNumber: 7 }, {}]);
  await expect(dataWith(503)).rejects.toThrow('503');
});
