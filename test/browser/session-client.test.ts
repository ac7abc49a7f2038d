import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { lanyard } from 'lanyard-oidc/node';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { ROOT } from '../support/command.js';
import { serve } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { startApi } from '../support/spa.js';
import { gate } from '../support/time.js';
import { down, faultyStore, signedIn, world } from '../support/world.js';

const code = readFileSync(join(ROOT, 'dist/browser/index.js'), 'utf8');

test('the client is under 2 KB gzipped, and imports nothing', () => {
  expect(gzipSync(code).length).toBeLessThan(2000);
  expect(code).not.toMatch(/^import /m);
});

test('forBrowser gives what /auth/session answers, as plain data with no sid or nonce', async () => {
  const { auth, options, cookie, session } = await signedIn({ spa: {}, roles: () => 'staff' });
  const answer = await auth.handle(new Request(`${options.baseUrl}/auth/session`, { headers: { cookie } }));
  const { forBrowser } = session;
  expect(forBrowser()).toStrictEqual({ ...(await answer.json()), expiresAt: expect.any(String) });
  const { sid, nonce, at_hash, ...shown } = session.user;
  expect([sid, nonce, at_hash]).toEqual(Array(3).fill(expect.any(String)));
  expect(forBrowser()).toEqual({ user: shown, roles: ['staff'], expiresAt: session.expiresAt.toISOString() });
});

describe.skipIf(!executablePath)('in Chromium', () => {
  const finished = cleanups();
  let browser;
  beforeAll(async () => {
    browser = await launchChromium(finished, { ignoreDefaultArgs: ['--disable-back-forward-cache'] });
  });
  afterAll(finished.all);

  /** Every page has `client`, and the statuses that it has had in `seen`. With `apart`, pages are on a second origin. */
  async function site({ base = '', apart = false, ...options } = {}) {
    const pages = (_req, res) =>
      res.setHeader('content-type', 'text/html').end(`<script type="module">${code}
        window.client = createSessionClient(${JSON.stringify({ baseUrl: apart ? app : base, routes: options.routes })});
        window.seen = [];
        client.subscribe(({ status }) => seen.push(status));
      </script>`);
    const [api, back, front, store] = [await startApi(), await serve(), await serve(pages), faultyStore()];
    const [origin, second] = [back, front].map(({ url }) => url.replace('127.0.0.1', 'localhost'));
    const app = origin + base;
    const made = await world({
      baseUrl: app,
      store,
      spa: { proxy: api.proxy, origins: [second] },
      ...options,
    });
    api.mock = made.mock;
    back.server.on('request', lanyard(made.auth, pages));
    const context = await browser.newContext();
    onTestFinished(() => context.close());
    const address = `${apart ? second : app}/cart?step=2#top`;
    const open = async () => {
      const tab = await context.newPage();
      await tab.goto(address);
      return tab;
    };
    return { ...made, api, address, open, context };
  }

  const reaches = (tab, status) =>
    expect.poll(() => tab.evaluate('client.get().status').catch(String), { timeout: 15_000 }).toBe(status);
  const focus = (tab) => tab.evaluate("dispatchEvent(new Event('focus'))");

  async function signedInTab({ open }) {
    const tab = await open();
    await reaches(tab, 'signed_out');
    await tab.evaluate('client.signIn()');
    await tab.getByText('Alice Example').click();
    await reaches(tab, 'signed_in');
    return tab;
  }

  test("fetch keeps the call's referrer policy and referrer", async () => {
    const made = await site();
    const tab = await signedInTab(made);
    const refererWith = async (init) => {
      const sending = tab.waitForRequest(/api\/orders/);
      const status = await tab.evaluate(
        `client.fetch('/api/orders', ${JSON.stringify(init)}).then((r) => r.status)`,
      );
      return [status, (await (await sending).allHeaders()).referer];
    };
    expect(await refererWith({})).toEqual([200, made.address.replace('#top', '')]);
    expect(await refererWith({ referrerPolicy: 'no-referrer', method: 'POST' })).toEqual([200, undefined]);
    expect(await refererWith({ referrer: '/other' })).toEqual([200, new URL('/other', made.address).href]);
  });

  test.each([
    {},
    { apart: true },
    { base: '/shop', routes: { login: '/in', logout: '/out', session: '/who' } },
  ])('with %j, a tab signs in, calls the API and signs out, and a second tab follows', async (options) => {
    const made = await site(options);
    const other = await made.open();
    const tab = await signedInTab(made);
    expect([tab.url(), await tab.evaluate('seen')]).toEqual([made.address, ['loading', 'signed_in']]);
    await reaches(other, 'signed_in');
    const post = "client.fetch('api/orders', { method: 'POST', body: '1' }).then(({ status }) => status)";
    expect(await tab.evaluate(post)).toBe(200);
    await tab.evaluate('void client.signOut()');
    await tab.getByText('signed out at the mock').waitFor();
    await reaches(other, 'signed_out');
    expect(await other.evaluate('seen')).toEqual(['loading', 'signed_out', 'signed_in', 'signed_out']);
  });

  test('a page that Back restores looks again', async () => {
    const made = await site();
    const tab = await signedInTab(made);
    await tab.goto(made.mock.apiUrl.replace('api/me', '.well-known/jwks.json'));
    await made.auth.sessions.endAll('alice');
    await tab.goBack({ waitUntil: 'commit' });
    await reaches(tab, 'signed_out');
    expect(await tab.evaluate('seen')).toEqual(['loading', 'signed_in', 'signed_out']);
  });

  test("an outage keeps the user and fails a logout, and an API's own 401 is no logout", async () => {
    const made = await site();
    const tab = await signedInTab(made);
    made.store.before = down;
    await focus(tab);
    await reaches(tab, 'unavailable');
    expect(await tab.evaluate('client.get()')).toMatchObject({
      user: { sub: 'alice' },
      reason: expect.stringContaining('503'),
    });
    await expect(tab.evaluate('client.signOut()')).rejects.toThrow('503');
    made.store.before = () => {};
    await reaches(tab, 'signed_in');

    const statuses = "client.fetch('/api/orders').then(({ status }) => [status, client.get().status])";
    made.api.answer = (_req, res) => res.writeHead(401).end();
    expect(await tab.evaluate(statuses)).toEqual([401, 'signed_in']);
    await made.auth.sessions.endAll('alice');
    expect(await tab.evaluate(statuses)).toEqual([401, 'signed_out']);
  });

  test('in an outage, other tabs believe a logout, and do not set each other off', async () => {
    const made = await site();
    const [first, ...others] = [await signedInTab(made), await made.open(), await made.open()];
    for (const tab of others) await reaches(tab, 'signed_in');
    let asked = 0;
    await made.context.route('**/auth/session', (route) => ++asked && route.fulfill({ status: 503 }));
    await first.evaluate('void client.signOut()');
    // After the retry, the state is that of the outage again, but with no user.
    for (const tab of others) {
      await expect
        .poll(() => tab.evaluate('seen.slice(-2)'), { timeout: 15_000 })
        .toEqual(['signed_out', 'unavailable']);
      expect(await tab.evaluate('client.get().user')).toBeUndefined();
    }
    expect(asked).toBeLessThan(10);
  });

  test('a slow answer from before a logout does not bring the user back', async () => {
    const made = await site();
    const tab = await signedInTab(made);
    const [asked, late] = [gate(), gate()];
    const hold = async (route) => {
      const response = await route.fetch();
      asked.open();
      await late.opened.then(() => route.fulfill({ response }));
    };
    await tab.route('**/auth/session', hold, { times: 1 });
    await focus(tab);
    await asked.opened;
    await made.auth.sessions.endAll('alice');
    await focus(tab);
    await reaches(tab, 'signed_out');
    late.open();
    await (await tab.waitForResponse((response) => response.ok())).finished();
    await tab.evaluate("client.fetch('/api/orders')");
    expect(await tab.evaluate('seen')).toEqual(['loading', 'signed_in', 'signed_out']);
  });

  test("a page that signs in whenever it is signed out still ends the provider's session", async () => {
    const tab = await signedInTab(await site());
    await tab.evaluate(
      "client.subscribe(({ status }) => status === 'signed_out' && client.signIn()); void client.signOut()",
    );
    await tab.getByText('signed out at the mock').waitFor();
    expect(tab.url()).toContain('/logout');
  });

  test('another origin gets no X-CSRF, and a server without spa is named as the reason', async () => {
    const headers = [];
    const other = await serve(
      (req, res) => headers.push(req.headers) && res.setHeader('access-control-allow-origin', '*').end(),
    );
    const tab = await (await site({ spa: undefined })).open();
    await reaches(tab, 'unavailable');
    expect(await tab.evaluate('client.get().reason')).toContain('Is the option "spa" set');
    await tab.evaluate(`client.fetch('${other.url}').then(() => {})`);
    expect(headers.map((each) => each['x-csrf'])).toEqual([undefined]);
  });
});
