import express from 'express';
import { createAuth } from 'lanyard-oidc';
import { lanyard, requireUser } from 'lanyard-oidc/express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { serve } from '../support/http.js';
import { readPage } from '../support/snippets.js';
import { SECRET, startMock, world } from '../support/world.js';

const SIGN_OUT = '<form method="post" action="/auth/logout"><button>Sign out</button></form>';
const who = (req, res) =>
  res.send(`<p>${req.auth ? `${req.auth.provider}:${req.auth.user.sub}` : 'anonymous'}</p>${SIGN_OUT}`);

async function open(options) {
  const page = await (await launchChromium(onTestFinished, options)).newPage();
  const sees = (text) => page.getByText(text, { exact: true }).waitFor();
  const click = (text) => page.getByText(text).first().click();
  return { page, sees, click };
}

async function listen() {
  const { server } = await serve();
  return { server, at: (host) => `http://${host}:${server.address().port}` };
}

describe.skipIf(!executablePath)('in Chromium', () => {
  test('customers who are added at run time each sign in and out on their own subdomain', async () => {
    const { server, at } = await listen();
    const customers = new Map();
    const customerAt = (hostname) => hostname.split('.')[0];
    const auth = createAuth({
      baseUrl: [at('shop.localhost'), at('*.shop.localhost')],
      secret: SECRET,
      providers: (name) => customers.get(name),
      onLogin: ({ provider, request }) => provider === customerAt(new URL(request.url).hostname),
      logout: { redirectUri: '/bye' },
    });
    const guard = (req, res, next) => requireUser({ provider: customerAt(req.hostname) })(req, res, next);
    server.on('request', express().use(lanyard(auth)).get('/bye', who).get('/', guard, who));

    const { page, sees, click } = await open();
    for (const [name, user, sub] of [
      ['acme', 'Alice Example', 'alice'],
      ['beta', 'Bob Example', 'bob'],
    ]) {
      customers.set(name, (await startMock()).options);
      await page.goto(at(`${name}.shop.localhost`));
      await click(user);
      await sees(`${name}:${sub}`);
      expect(page.url()).toBe(`${at(`${name}.shop.localhost`)}/`);
    }
    const [betas] = await page.context().cookies(at('beta.shop.localhost'));
    await page.context().addCookies([{ ...betas, domain: 'gamma.shop.localhost' }]);
    await page.goto(`${at('gamma.shop.localhost')}/bye`);
    await sees('anonymous');

    await page.goto(at('beta.shop.localhost'));
    await click('Sign out');
    await page.waitForURL(`${at('beta.shop.localhost')}/bye`);
    await sees('anonymous');
    await page.goto(at('acme.shop.localhost'));
    await sees('acme:alice');
  });

  test('a link on another site switches the user only after a click', async () => {
    const [{ server, at }, acme, other] = [await listen(), await startMock(), await startMock()];
    const login = (name) => `${at('localhost')}/auth/login?provider=${name}`;
    const auth = createAuth({
      baseUrl: at('localhost'),
      secret: SECRET,
      providers: { acme: acme.options, other: other.options },
    });
    server.on('request', express().use(lanyard(auth)).get('/', who));
    const elsewhere = await serve((_req, res) =>
      res.setHeader('content-type', 'text/html').end(`<a href="${login('other')}">Win a prize</a>`),
    );
    const { page, sees, click } = await open();
    await page.goto(login('acme'));
    await click('Alice Example');
    await sees('acme:alice');

    const follow = () => page.goto(elsewhere.url).then(() => click('Win a prize'));
    await follow();
    await click('Stay signed in');
    await sees('acme:alice');
    expect(other.calls.authorize).toBe(0);
    await follow();
    await click('Sign in with other');
    await click('Bob Example');
    await sees('other:bob');
  });

  test('a navigation through a service worker leads to sign-in', async () => {
    const { server, at } = await listen();
    const { auth } = await world({ baseUrl: at('localhost') });
    const worker =
      "addEventListener('fetch', (e) => e.respondWith(fetch(e.request, { signal: AbortSignal.timeout(9000) })));";
    const modes = [];
    const app = express()
      .get('/worker.js', (_req, res) => res.type('js').send(worker))
      .use('/private', (req, _res, next) => modes.push(req.headers['sec-fetch-mode']) && next())
      .use(lanyard(auth))
      .get('/', who)
      .get('/private', requireUser(), who);
    server.on('request', app);
    const { page, sees, click } = await open();
    await page.goto(at('localhost'));
    await page.evaluate(
      "navigator.serviceWorker.register('/worker.js').then(() => navigator.serviceWorker.ready).then(() => {})",
    );
    expect(
      await page.evaluate("fetch('/private', { headers: { accept: 'text/html' } }).then((r) => r.status)"),
    ).toBe(401);
    await page.goto(`${at('localhost')}/private`);
    await click('Alice Example');
    await sees('undefined:alice');
    expect(modes).toEqual(['cors', 'same-origin', 'same-origin']);
  });

  test("after a logout, Back shows nothing private, with the manual's line for the back/forward cache", async () => {
    const { server, at } = await listen();
    const { auth } = await world({ baseUrl: at('localhost'), logout: { redirectUri: '/' } });
    const [script] = /<script>.*pageshow.*<\/script>/s.exec(readPage('docs/guides/logout.md'));
    const app = express()
      .use(lanyard(auth))
      .get('/', who)
      .get('/private', requireUser(), (_req, res) => res.send(`<p>Salary</p>${SIGN_OUT}${script}`));
    server.on('request', app);
    const { page, sees, click } = await open({ ignoreDefaultArgs: ['--disable-back-forward-cache'] });
    await page.goto(`${at('localhost')}/private`);
    await click('Alice Example');
    await click('Sign out');
    await sees('anonymous');
    await page.evaluate('history.back()');
    await page.getByText('Choose a test user').waitFor();
    expect(await page.content()).not.toContain('Salary');
  });
});
