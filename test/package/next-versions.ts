import { randomBytes } from 'node:crypto';
import { cpSync, writeFileSync } from 'node:fs';
import { request } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { startMockIssuer } from 'lanyard-oidc/testing';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { executablePath, launchChromium } from '../support/chromium.js';
import { ROOT, start } from '../support/command.js';
import { freePort, serve } from '../support/http.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { readPage } from '../support/snippets.js';
import { MIB, rawRequest, scriptOf, sha256 } from '../support/spa.js';
import { SECRET } from '../support/world.js';
import { install, pack, succeed } from './install.js';

const NEXT = 'node_modules/next/dist/bin/next';
const ENV = { NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1' };

/** The manual's file, with /api/open/* among its open paths, and /api/outside left out of its matcher. */
function guardFile(name) {
  const recipe = readPage('docs/frameworks/next.md')
    .match(/(?<=^```tsx\n).*?(?=^```$)/gms)
    .find((code) => code.includes(`export const ${name} = protect(`));
  return (recipe.includes('config = {') ? recipe : `${recipe}export const config = {};`)
    .replace('/blog/*', '/api/open/*')
    .replace('config = {', "config = { matcher: '/((?!api/outside).*)',");
}

/**
 * Builds next-versions/ on one version of Next.js, and tests it. `guard` is that version's name for the file with
 * `protect`, and `limit` its name for the most bytes of a body that it keeps, where it has them.
 */
export function testNext(
  version,
  { guard = undefined, limit = undefined, hasIo = false, dropsEncoding = true } = {},
) {
  const finished = cleanups();
  let cwd;
  let app;

  beforeAll(async () => {
    cwd = scratchFolder(finished);
    cpSync(join(ROOT, 'test/package/next-versions'), cwd, { recursive: true });
    writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }');
    if (guard) writeFileSync(join(cwd, `${guard}.ts`), guardFile(guard));
    await install(cwd, await pack(cwd), `next@${version}`, 'react@19', 'react-dom@19');
    await succeed(process.execPath, [NEXT, 'build'], { cwd, env: ENV });
    app = await launch();
  });
  afterAll(finished.all);

  async function launch(experimental = {}) {
    const [mock, port] = [await startMockIssuer({ algorithm: 'ES256' }), await freePort()];
    finished(() => mock.close());
    // `stored` has the hash of each body that the API has read to its end.
    const api = { calls: 0, stored: [] };
    const { url: apiUrl } = await serve(async (req, res) => {
      api.calls++;
      const chunks = await req.toArray().catch(() => undefined);
      if (chunks && req.method === 'POST') api.stored.push(sha256(Buffer.concat(chunks)));
      res.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('text'));
    }, finished);
    const url = `http://localhost:${port}`;
    const spa = { proxy: { '/api': apiUrl } };
    const options = { ...mock.options, baseUrl: url, secret: SECRET, refreshTokens: true, roles: true, spa };
    const env = {
      ...ENV,
      API_URL: mock.apiUrl,
      OPTIONS: JSON.stringify(options),
      EXPERIMENTAL: JSON.stringify(experimental),
    };
    const args = [NEXT, 'start', '-H', '127.0.0.1', '-p', String(port)];
    const server = await start(process.execPath, args, /Ready/, { cwd, env, finished });
    const cookie = await mock.signIn(`${url}/auth/login`);

    async function upload(path, size, framing) {
      const bytes = randomBytes(size);
      const length = framing === 'chunked' ? { 'transfer-encoding': 'chunked' } : { 'content-length': size };
      const headers = { cookie, 'x-csrf': '1', ...length };
      const response = await new Promise((resolve, reject) => {
        request(url + path, { method: 'POST', headers, agent: false }, resolve)
          .on('error', reject)
          .end(bytes);
      });
      const body = await text(response);
      const kept = api.stored.splice(0).map((hash) => (hash === sha256(bytes) ? 'whole' : 'damaged'));
      return { status: response.statusCode, body, kept };
    }
    return { url, mock, api, server, cookie, upload, call: scriptOf(url, cookie) };
  }

  test('a page leads through sign-in and back, answers 403 without its role, and logout ends the session', async () => {
    const { url, mock } = app;
    mock.setUser({ sub: 'carol', groups: ['staff'] });
    const browser = new Browser();
    const admitted = await browser.signIn(`${url}/office`, 'carol');
    expect([admitted.url, admitted.text]).toEqual([
      `${url}/office`,
      expect.stringContaining('office of carol'),
    ]);
    expect((await new Browser().signIn(`${url}/office`, 'bob')).status).toBe(403);
    const cookie = browser.cookies(url);
    await browser.request(`${url}/auth/logout`, { method: 'POST', headers: { origin: url } });
    expect((await fetch(`${url}/internals`, { headers: { cookie } })).status).toBe(401);
  });

  test("a page's calls pass Next's caches by, and a refresh during rendering is saved", async () => {
    const { mock, call } = app;
    const before = { ...mock.calls };
    const visit = async () => expect(await (await call('/live')).text()).toContain('alice and alice');
    await visit();
    await visit();
    expect(mock.calls.api - before.api).toBe(4);
    for (let i = 0; i < 2; i++) {
      mock.expireAccessTokens();
      await visit();
    }
    expect(mock.calls).toMatchObject({ refresh: 2, reuse: 0 });
  });

  test('Next.js shows itself as Lanyard expects, and a packed answer of the API can be read', async () => {
    const { url, cookie, call } = app;
    expect(await (await call('/internals')).json()).toEqual({ runtime: 'nodejs', isPatched: true, hasIo });
    const { status, headers } = await rawRequest(url, '/packed', { cookie });
    expect([status, headers['content-encoding']]).toEqual([200, dropsEncoding ? undefined : 'gzip']);
    expect(await (await call('/api/file')).text()).toBe('text');
  });

  if (guard) {
    test(`the manual's ${guard}.ts guards a page that does not guard itself`, async () => {
      const { url } = app;
      expect((await fetch(`${url}/plain`)).status).toBe(401);
      const { url: landed, status, headers } = await new Browser().signIn(`${url}/plain?tab=2`);
      expect([landed, status, headers.get('cache-control')]).toEqual([`${url}/plain?tab=2`, 200, 'no-store']);
    });

    test.skipIf(!executablePath)('protect sends an action to sign in, and back', async () => {
      const { url } = app;
      const page = await (await launchChromium(onTestFinished)).newPage();
      await page.goto(`${url}/plain`);
      await page.getByText('Alice Example').click();
      await page.waitForURL(`${url}/plain`, { waitUntil: 'networkidle' });
      await page.context().clearCookies();
      const posted = page.waitForRequest((sent) => sent.method() === 'POST');
      await page.getByText('Save').click();
      expect((await posted).headers()).toHaveProperty('next-action');
      await page.getByText('Alice Example').click();
      await page.waitForURL(`${url}/plain`);
    });
  }

  let raised;
  let lowered;

  describe.each(['with a length', 'chunked'])('an upload %s', (framing) => {
    const WHOLE = { status: 200, kept: ['whole'] };
    const REFUSED = { status: 400, body: expect.stringContaining('too large'), kept: [] };
    const PATHS = ['/api/file', '/api/open/file'];

    test('passes whole where Next.js keeps all of it', async () => {
      const { upload } = app;
      for (const path of PATHS) {
        for (const size of [10, 300_000, (limit ? 9 : 12) * MIB])
          expect.soft(await upload(path, size, framing), `${path}, ${size}`).toMatchObject(WHOLE);
      }
      if (framing !== 'chunked')
        expect.soft(await upload('/api/file', 10 * MIB, framing)).toMatchObject(WHOLE);
      expect.soft(await upload('/api/outside', 12 * MIB, framing)).toMatchObject(WHOLE);
      expect.soft((await upload('/size', 3 * MIB, framing)).body).toBe(`{"size":${3 * MIB}}`);
    });

    if (!limit) return;

    test('is refused over 10 MB before the API is called, and the log names the setting', async () => {
      const { api, server, upload } = app;
      const { calls } = api;
      for (const path of [...PATHS, '/size'])
        expect.soft(await upload(path, 12 * MIB, framing), path).toMatchObject(REFUSED);
      expect(api.calls).toBe(calls);
      expect(server.output()).toMatch(new RegExp(`lanyard.*${limit}`));
    });

    test("follows the app's own limit", async () => {
      raised ??= await launch({ [limit]: '20mb' });
      for (const size of [10, 12])
        expect.soft(await raised.upload('/api/file', size * MIB, framing)).toMatchObject(WHOLE);
      expect.soft(await raised.upload('/api/file', 21 * MIB, framing)).toMatchObject(REFUSED);
      lowered ??= await launch({ [limit]: '500kb' });
      expect.soft(await lowered.upload('/api/file', MIB, framing)).toMatchObject(REFUSED);
    });
  });
}
