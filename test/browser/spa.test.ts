import { text } from 'node:stream/consumers';
import { lanyard } from 'lanyard-oidc/node';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { serve } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { snippets } from '../support/snippets.js';
import { MIB, openEventStream, sha256, startApi } from '../support/spa.js';
import { world } from '../support/world.js';

const { code } = snippets('docs/guides/browser-apps.md').find(({ name }) => name === 'page.js');
const WAIT = { timeout: 20_000 };
const onLocalhost = ({ url }) => url.replace('127.0.0.1', 'localhost');

/** A second of silence, as 8-bit WAV. */
function silence() {
  const fields = '52494646641f000057415645666d74201000000001000100401f0000401f00000100080064617461401f0000';
  return Buffer.concat([Buffer.from(fields, 'hex'), Buffer.alloc(8000, 128)]);
}

const PDF = `%PDF-1.1
1 0 obj <</Type /Catalog /Pages 2 0 R>> endobj
2 0 obj <</Type /Pages /Kids [3 0 R] /Count 1>> endobj
3 0 obj <</Type /Page /Parent 2 0 R /MediaBox [0 0 200 200]>> endobj
trailer <</Root 1 0 R>>`;

// The app and its second origin are ports of localhost, which is one site. 127.0.0.1 is another.
describe.skipIf(!executablePath)('spa in Chromium', () => {
  const finished = cleanups();
  let browser;
  beforeAll(async () => {
    browser = await launchChromium(finished);
  });
  afterAll(finished.all);

  /** Every page has the manual's script at /page.js. Signs in from a page on the second origin. */
  async function signedIn(policy?) {
    const pages = (req, res) =>
      req.url === '/page.js'
        ? res.setHeader('content-type', 'text/javascript').end(code.replace('https://shop.example', app))
        : res.setHeader('content-type', 'text/html').end('<body>A page');
    const [api, back, front] = [await startApi(), await serve(), await serve(pages)];
    const [app, second] = [onLocalhost(back), onLocalhost(front)];
    const made = await world({ baseUrl: app, spa: { proxy: api.proxy, origins: [second] } });
    api.mock = made.mock;
    const listener = lanyard(made.auth, pages);
    back.server.on('request', (req, res) => {
      const { writeHead } = res;
      if (policy)
        res.writeHead = (...args) => writeHead.apply(res.setHeader('content-security-policy', policy), args);
      listener(req, res);
    });
    const context = await browser.newContext();
    onTestFinished(() => context.close());
    const open = async (url) => {
      const tab = await context.newPage();
      await tab.goto(url);
      return tab;
    };
    const page = await open(`${second}/cart?step=2`);
    const run = (script) => page.evaluate(`import('/page.js').then(${script})`);
    await run('(shop) => void shop.currentUser().then((user) => user ?? shop.signIn())');
    await page.getByText('Alice Example').click();
    await page.waitForURL(`${second}/cart?step=2`);
    return { ...made, api, app, page, open, run, context, pages };
  }

  test('a page on a second origin signs in, makes 50 calls with one refresh, uploads and signs out', async () => {
    const { mock, page, run, app, auth } = await signedIn();
    expect(await run('(shop) => shop.currentUser()')).toMatchObject({ sub: 'alice' });
    expect(await page.evaluate('document.cookie')).not.toContain('lanyard');

    mock.expireAccessTokens();
    const paths = await run(`(shop) => Promise.all(Array.from({ length: 50 }, async (_, i) =>
      (await (await shop.call('/api/orders/' + i)).json()).path))`);
    expect(paths).toEqual(Array.from({ length: 50 }, (_, i) => `/v1/${i}`));
    expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });

    const upload = () =>
      run(`async (shop) => {
        const body = new File([new Uint8Array(${8 * MIB}).fill(7)], 'scan.bin');
        const response = await shop.call('/api/orders/7/scan', { method: 'PUT', body });
        return response.ok ? (await response.json()).sha256 : response.status;
      }`);
    mock.expireAccessTokens();
    expect([await upload(), await upload()]).toEqual([401, sha256(Buffer.alloc(8 * MIB, 7))]);

    await run('(shop) => void shop.signOut()');
    await page.getByText('Signed out').first().waitFor();
    expect(await auth.sessions.list('alice')).toEqual([]);
    await page.goto(`${app}/auth/login`);
    await page.getByText('Choose a test user').first().waitFor();
  });

  test('a page on another site, or on an origin that is not listed, can do none of it', async () => {
    const { api, app, open, auth, pages } = await signedIn();
    const stranger = await serve(pages);
    for (const origin of [stranger.url, onLocalhost(stranger)]) {
      const page = await open(origin);
      const outcomes = await page.evaluate(`import('/page.js').then(async (shop) => {
        const blind = (path, method) => fetch('${app}' + path, { method, mode: 'no-cors', credentials: 'include' });
        await Promise.all([blind('/api/orders', 'GET'), blind('/api/orders', 'POST'), blind('/auth/logout', 'POST')]);
        const upload = shop.call('/api/orders', { method: 'PUT', body: new File(['x'], 'x') });
        const results = await Promise.allSettled([shop.currentUser(), shop.call('/api/orders'), upload, shop.signOut()]);
        return results.map(({ status }) => status);
      })`);
      expect(outcomes).toEqual(Array(4).fill('rejected'));
      for (const [method, path] of [
        ['get', '/api/orders'],
        ['post', '/api/orders'],
        ['post', '/auth/logout'],
      ]) {
        await page.goto(origin);
        await page.setContent(`<form method="${method}" action="${app}${path}"><button>Go</button></form>`);
        const [response] = await Promise.all([page.waitForResponse(/\/(api|auth)\//), page.click('button')]);
        expect(response.status()).toBe(403);
        await page.waitForURL(`${app}/**`);
      }
    }
    expect([api.calls, (await auth.sessions.list('alice')).length]).toEqual([[], 1]);
  });

  test("a link to a sound plays it, and a PDF shows in the app's own frame, but in no other", async () => {
    const { api, app, open, page: second } = await signedIn();
    api.answer = ({ url }, res) =>
      url.endsWith('pdf')
        ? res.writeHead(200, { 'content-type': 'application/pdf' }).end(PDF)
        : res.writeHead(200, { 'content-type': 'audio/wav' }).end(silence());
    const page = await open(app);
    await page.setContent('<a href="/api/orders/7.wav">Play</a>');
    await page.click('a');
    await expect.poll(() => page.locator('video').evaluate(({ duration }) => duration), WAIT).toBe(1);

    const framed = async (tab) => {
      await tab.setContent(`<iframe src="${app}/api/orders/7.pdf" width="700" height="500"></iframe>`);
      return () => tab.frames().map((frame) => new URL(frame.url() || 'about:blank').protocol);
    };
    // The viewer is an extension of the browser.
    await expect.poll(await framed(await open(app)), WAIT).toContain('chrome-extension:');
    await framed(second);
    expect(api.calls.filter(({ path }) => path.endsWith('pdf'))).toHaveLength(1);
  });

  test.each([
    ['our sandbox', undefined],
    ["the app's own policy", "script-src 'self' 'unsafe-inline'"],
  ])(
    "under %s, an API's answer runs no script, while images, downloads and events work",
    async (_name, policy) => {
      const { api, app, open } = await signedIn(policy);
      const mark = "localStorage.setItem('ran', location.href)";
      const files = {
        'page.html': ['text/html', `<p>Shown</p><script>${mark}</script>`],
        'image.svg': [
          'image/svg+xml',
          `<svg xmlns="http://www.w3.org/2000/svg" width="9" height="9" onload="${mark}"/>`,
        ],
        'code.js': ['text/javascript', mark],
      };
      api.answer = (req, res) => {
        if (req.url === '/v1/events') return openEventStream(req, res);
        const [type, body] = files[req.url.slice('/v1/'.length)];
        res.writeHead(200, { 'content-type': type }).end(body);
      };
      const page = await open(app);
      const follow = async (name) => {
        await page.goto(app);
        await page.setContent(`<a href="/api/orders/${name}">Open</a>`);
        await page.click('a');
      };
      for (const name of ['page.html', 'image.svg']) {
        const [download] = await Promise.all([page.waitForEvent('download'), follow(name)]);
        expect(await text(await download.createReadStream())).toBe(files[name][1]);
      }

      const outcomes = await page.evaluate(() => {
        const outcome = (target, good) =>
          new Promise((resolve) => {
            for (const type of [good, 'error']) target.addEventListener(type, () => resolve(type));
          });
        const embed = (tag, name) =>
          outcome(
            document.body.appendChild(
              Object.assign(document.createElement(tag), { src: `/api/orders/${name}` }),
            ),
            'load',
          );
        return Promise.all([
          embed('script', 'code.js'),
          outcome(new Worker('/api/orders/code.js'), 'message'),
          navigator.serviceWorker.register('/api/orders/code.js').catch(() => 'error'),
          embed('img', 'image.svg'),
          outcome(new EventSource('/api/orders/events'), 'open'),
        ]);
      });
      expect(outcomes).toEqual(['error', 'error', 'error', 'load', 'open']);
      expect(api.calls.map(({ path }) => path)).not.toContain('/v1/code.js');
      expect(await page.evaluate("localStorage.getItem('ran')")).toBeNull();
    },
  );
});
