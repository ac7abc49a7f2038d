import { cpSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient } from 'lanyard-oidc';
import { startMockIssuer } from 'lanyard-oidc/testing';
import { afterAll, beforeAll, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { executablePath, launchChromium } from '../support/chromium.js';
import { ROOT, start } from '../support/command.js';
import { freePort } from '../support/http.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { snippets } from '../support/snippets.js';
import { rawRequest } from '../support/spa.js';
import { startMock } from '../support/world.js';
import { install, pack, settingsFor, succeed } from './install.js';

const NEXT = 'node_modules/next/dist/bin/next';
const QUIET = { NEXT_TELEMETRY_DISABLED: '1' };
const finished = cleanups();
let cwd;

const complaintsIn = (log) =>
  log
    .split('\n')
    .filter((line) => /error|warn|unstable|⨯|⚠|lanyard:/i.test(line))
    .filter((line) => !/memory_store|image response failed for \/report.txt 401/.test(line));

// The example, with the routes of next-example/ added.
beforeAll(async () => {
  cwd = scratchFolder(finished);
  const filter = (path) => !/node_modules|\.next|\.env/.test(path);
  cpSync(join(ROOT, 'docs/examples/next'), cwd, { recursive: true, filter });
  // The build still checks its types.
  renameSync(join(cwd, 'proxy.ts'), join(cwd, 'example-proxy.ts'));
  cpSync(join(ROOT, 'test/package/next-example'), cwd, { recursive: true });
  renameSync(join(cwd, 'next.config.js'), join(cwd, 'example.config.js'));
  writeFileSync(
    join(cwd, 'next.config.js'),
    `import example from './example.config.js';
    export default { ...example, ...JSON.parse(process.env.CONFIG) };`,
  );
  // The dev server asks npm for its newest version. This answers for it, so that nothing leaves the machine.
  writeFileSync(
    join(cwd, 'offline.cjs'),
    `const real = fetch;
    globalThis.fetch = (input, init) =>
      String(input).startsWith('https://') ? Promise.resolve(new Response(null, { status: 404 })) : real(input, init);`,
  );
  await install(cwd, await pack(cwd), 'vitest@4.1.12');
});
afterAll(finished.all);

test('a withUser handler can be called in Vitest, with no mock of Next.js', async () => {
  const { code } = snippets('docs/frameworks/next.md').find(({ name }) => name === 'route.test.ts');
  writeFileSync(join(cwd, 'route.test.ts'), code);
  writeFileSync(join(cwd, 'vitest.config.js'), 'export default { resolve: { tsconfigPaths: true } };');
  expect((await succeed('npx', ['vitest', 'run'], { cwd })).output).toMatch(/Tests +1 passed/);
});

test('with trailingSlash and no partialPrefetching, a guarded page leads through sign-in and back', async () => {
  const env = {
    ...QUIET,
    NODE_ENV: 'production',
    CONFIG: '{ "trailingSlash": true, "partialPrefetching": false }',
  };
  await succeed(process.execPath, [NEXT, 'build'], { cwd, env });
  const [mock, port] = [await startMock(), await freePort()];
  const url = `http://localhost:${port}`;
  const args = [NEXT, 'start', '-H', '127.0.0.1', '-p', String(port)];
  const server = await start(process.execPath, args, /Ready/, {
    cwd,
    env: { ...env, ...settingsFor(url, mock.options) },
  });
  const landing = await new Browser().signIn(`${url}/account/?tab=2`);
  expect([landing.url, landing.text]).toEqual([
    `${url}/account/?tab=2`,
    expect.stringContaining('Alice Example'),
  ]);
  expect(complaintsIn(server.output())).toEqual([]);
});

describe.each([
  ['built, under a base path', 'start', { basePath: '/shop' }],
  ['in dev mode', 'dev', {}],
])('%s', (_name, command, config) => {
  const stopped = cleanups();
  const base = config.basePath ?? '';
  let [mock, url, server, buildLog] = [];

  beforeAll(async () => {
    const NODE_ENV = command === 'dev' ? 'development' : 'production';
    const env = { ...QUIET, NODE_ENV, CONFIG: JSON.stringify(config) };
    // With no secret and no provider.
    buildLog =
      command === 'dev' ? '' : (await succeed(process.execPath, [NEXT, 'build'], { cwd, env })).output;
    mock = await startMockIssuer({ algorithm: 'ES256' });
    stopped(() => mock.close());
    mock.setUser({ sub: 'carol', name: 'Carol', email: 'carol@example.com', groups: ['staff'] });
    const port = await freePort();
    url = `http://localhost:${port}${base}`;
    server = await start(process.execPath, [NEXT, command, '-H', '127.0.0.1', '-p', String(port)], /Ready/, {
      cwd,
      finished: stopped,
      // The dev server has a child, which only this signal reaches.
      stopWith: 'SIGTERM',
      env: {
        ...env,
        ...settingsFor(url, mock.options),
        ...(command === 'dev' && { NODE_OPTIONS: '--require ./offline.cjs' }),
      },
    });
  });
  beforeEach(() => mock.reset());
  afterAll(stopped.all);

  async function openPage() {
    const page = await (await launchChromium(onTestFinished)).newPage();
    page.setDefaultTimeout(90_000);
    const find = (text) => page.getByText(text, { exact: true }).filter({ visible: true }).first();
    return { page, press: (text) => find(text).click(), sees: (text) => find(text).waitFor() };
  }

  test('protect leads through sign-in to the same path and query, and the page holds no sid or nonce', async () => {
    const landing = await new Browser().signIn(`${url}/account?tab=2`, 'bob');
    expect([landing.url, landing.status]).toEqual([`${url}/account?tab=2`, 200]);
    expect(landing.text).toContain('bob@example.com');
    expect(landing.text).not.toMatch(/\\"(sid|at_hash)\\"|\\"nonce\\":\\"[\w-]{20}/);
  });

  test.each(['/static', '/report.txt'])('protect alone guards %s, and no cache may keep it', async (path) => {
    expect((await fetch(url + path)).status).toBe(401);
    const { status, headers } = await new Browser().signIn(url + path, 'bob');
    expect([status, headers.get('cache-control')]).toEqual([200, expect.stringMatching(/no-store|no-cache/)]);
  });

  test('no header and no spelling gets past protect', async () => {
    const action = { 'next-action': 'ab'.repeat(21), accept: 'text/x-component' };
    const posted = await fetch(`${url}/unguarded`, { method: 'POST', headers: action, redirect: 'manual' });
    expect([posted.status, await posted.text()]).toEqual([303, '']);
    for (const headers of [action, { rsc: '1' }, { 'x-middleware-subrequest': 'proxy:'.repeat(5) }])
      expect((await fetch(`${url}/static`, { headers })).status).toBe(401);
    const spellings = [
      '/open/../',
      '/open/..%2f',
      '/open/%2e%2e%2F',
      '/_next/static/..%2f..%2f',
      '//',
      '/opener/../',
    ];
    for (const path of [
      ...spellings.map((each) => `${each}report.txt`),
      '/_next/image?url=/report.txt&w=64&q=75',
    ]) {
      const { status } = await rawRequest(url, base + path, {});
      expect(status, path).toBeGreaterThanOrEqual(300);
    }
  });

  test('protect answers 403 for a role, where a page under Suspense has sent 200 already', async () => {
    const [bob, carol] = [new Browser(), new Browser()];
    expect((await bob.signIn(`${url}/staff`, 'bob')).status).toBe(403);
    expect((await carol.signIn(`${url}/staff`, 'carol')).text).toContain('For staff');
    const refused = await bob.go(`${url}/open/office`);
    expect([refused.status, refused.text]).toEqual([200, expect.not.stringContaining('The office of')]);
  });

  test('a page may call a withUser handler with a Request of its own', async () => {
    expect((await new Browser().signIn(`${url}/inner`, 'bob')).text).toContain('Got 200');
  });

  test('an API names its metadata, and takes a token for its resource', async () => {
    const refusal = await fetch(`${url}/mcp`);
    expect(refusal.headers.get('www-authenticate')).toContain('/.well-known/oauth-protected-resource/mcp"');
    const document = await (await fetch(`${url}/.well-known/oauth-protected-resource/mcp`)).json();
    expect(document.authorization_servers).toEqual([mock.options.issuer]);
    const token = await createClient(mock.options)
      .service({ resource: document.resource, apis: [] })
      .accessToken();
    const headers = { authorization: `Bearer ${token.reveal()}` };
    expect(await (await fetch(`${url}/mcp`, { headers })).text()).toBe('mock-client');
  });

  test.skipIf(!executablePath)(
    'links, a client component, actions and logout work in a browser',
    async () => {
      const { page, press, sees } = await openPage();
      await mock.signIn(`${url}/auth/login`);
      await page.goto(url);
      await sees('Nobody is signed in');
      await press('Your account');
      await press('Alice Example');
      await sees('Devices: 2');
      await page.waitForLoadState('networkidle');
      await press('Show details');
      await sees('alice@example.com, with the roles: none');
      await press('Sign out other devices');
      await sees('Devices: 1');

      mock.expireAccessTokens();
      await page.goto(`${url}/account?tab=2`, { waitUntil: 'networkidle' });
      expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
      await page.context().clearCookies();
      await press('Sign out other devices');
      await press('Alice Example');
      await sees('Devices: 2');
      expect(page.url()).toBe(`${url}/account?tab=2`);
      await press('Sign out');
      await sees('Signed out');
      await page.goto(url);
      await sees('Nobody is signed in');
    },
  );

  test.skipIf(!executablePath)(
    'on an open path, requireUser() leads back to where the user was',
    async () => {
      const { page, press, sees } = await openPage();
      await page.goto(`${url}/open/office?tab=2`);
      await press('Bob Example');
      await sees('You may not open this page');
      expect(page.url()).toBe(`${url}/open/office?tab=2`);
      await press('Sign in with another account');
      await press('Carol');
      await sees('Hello, carol@example.com');
      await page.goto(`${url}/open?tab=3`, { waitUntil: 'networkidle' });
      await sees('Cached for carol@example.com');
      await press('Office');
      await sees('The office of carol');

      await page.goto(`${url}/open?tab=3`, { waitUntil: 'networkidle' });
      await page.context().clearCookies();
      await press('Act');
      await press('Bob Example');
      await sees('Cached for bob@example.com');
      expect(page.url()).toBe(`${url}/open?tab=3`);
    },
  );

  test('the logs have no error, and no warning but that of the memory store', () => {
    expect(complaintsIn(`${buildLog}\n${server.output()}`)).toEqual([]);
  });
});
