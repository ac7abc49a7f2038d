import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { startMockIssuer } from 'lanyard-oidc/testing';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { ROOT, start } from '../support/command.js';
import { freePort } from '../support/http.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { readPage } from '../support/snippets.js';
import { logoutToken } from '../support/world.js';
import { install, pack, settingsFor, succeed } from './install.js';
import { writeFiles } from './recipes.js';

const TYPES = `import { useAuth } from './session.js';
export function Typed() {
  const state = useAuth();
  // @ts-expect-error: there may be no user
  state.user.email;
  if (state.status !== 'signed_in') return null;
  // @ts-expect-error: the page is not given it
  state.user.sid;
  // @ts-expect-error: the schema has no such claim
  state.user.shoeSize;
  return state.user.email.toLowerCase();
}`;

const finished = cleanups();
let cwd;

beforeAll(async () => {
  cwd = scratchFolder(finished);
  const filter = (path) => !/node_modules|dist|\.env/.test(path);
  cpSync(join(ROOT, 'docs/examples/react'), cwd, { recursive: true, filter });
  const [, documented] = /^```tsx\n(.*?)^```/ms.exec(readPage('docs/guides/browser-apps.md'));
  writeFiles(cwd, { 'src/typed.ts': TYPES, 'src/documented.tsx': documented });
  await install(cwd, await pack(cwd));
  await succeed('npm', ['run', 'build'], { cwd, env: { NODE_ENV: 'production' } });
});
afterAll(finished.all);

test("the page's bundle has nothing of the server", () => {
  const [file] = readdirSync(join(cwd, 'dist/assets'));
  const bundle = readFileSync(join(cwd, 'dist/assets', file), 'utf8');
  expect([bundle.includes('x-csrf'), /LanyardError|node:crypto|Zod/.test(bundle)]).toEqual([true, false]);
});

test('useSession renders on a server as loading, and leaves nothing running', async () => {
  const code = `import { createElement } from 'react';
    import { renderToString } from 'react-dom/server';
    import { createSessionClient } from 'lanyard-oidc/browser';
    import { useSession } from 'lanyard-oidc/react';
    globalThis.fetch = () => console.log('fetched');
    const client = createSessionClient();
    console.log(renderToString(createElement(() => useSession(client).status)));`;
  expect((await succeed(process.execPath, ['--input-type=module', '-e', code], { cwd })).output).toBe(
    'loading\n',
  );
});

describe.skipIf(!executablePath).each(['built', 'in dev mode'])('%s', (mode) => {
  const stopped = cleanups();
  let [mock, url] = [];

  beforeAll(async () => {
    mock = await startMockIssuer({ algorithm: 'ES256' });
    stopped(() => mock.close());
    mock.setUser({ sub: 'carol', name: 'Carol', email: 'carol@example.com', groups: ['admin'] });
    const [PORT, vitePort] = [await freePort(), await freePort()];
    url = `http://localhost:${mode === 'built' ? PORT : vitePort}`;
    const env = { PORT, ...settingsFor(url, mock.options) };
    const options = { cwd, finished: stopped, env: { ...env, NODE_ENV: 'development' } };
    await start(process.execPath, ['--import', 'tsx', 'server/main.ts'], /listens/, options);
    const vite = ['node_modules/vite/bin/vite.js', '--host', '127.0.0.1', '--port', String(vitePort)];
    if (mode !== 'built') await start(process.execPath, vite, /ready in/, options);
  });
  afterAll(stopped.all);

  const press = (page, text) => page.getByText(text, { exact: true }).click();
  const sees = (page, text) => page.getByText(text).waitFor();

  async function signedIn(name) {
    // Playwright turns the back-forward cache off, which is what Back must be tested with.
    const browser = await launchChromium(onTestFinished, {
      ignoreDefaultArgs: ['--disable-back-forward-cache'],
    });
    const page = await (await browser.newContext()).newPage();
    await page.goto(`${url}/?tab=2`);
    await press(page, 'Sign in');
    await press(page, name);
    await sees(page, 'Signed in as');
    expect(page.url()).toBe(`${url}/?tab=2`);
    return page;
  }

  test('a role shows its button', async () => {
    const [bob, carol] = [await signedIn('Bob Example'), await signedIn('Carol')];
    await bob.getByLabel('Note').fill('Hello');
    await press(bob, 'Save');
    await sees(bob, 'bob@example.com: Hello');
    expect(await bob.getByText('Delete all').count()).toBe(0);
    await carol.reload();
    await sees(carol, 'bob@example.com: Hello');
    await press(carol, 'Delete all');
    await sees(carol, 'There are no notes.');
  });

  test('a second tab notices a logout, and Back shows no user', async () => {
    const first = await signedIn('Alice Example');
    const second = await first.context().newPage();
    await second.goto(url);
    await sees(second, 'Signed in as alice@example.com');
    await press(first, 'Sign out');
    await sees(first, 'signed out at the mock issuer');
    await second.getByRole('button', { name: 'Sign in' }).waitFor();
    await first.goBack({ waitUntil: 'commit' });
    await expect.poll(() => first.evaluate('document.body.innerText').catch(String)).toMatch(/Sign in$/);
  });

  test('an outage is no logout', async () => {
    const page = await signedIn('Alice Example');
    await page.route('**/auth/session', (route) => route.abort());
    await page.evaluate("dispatchEvent(new Event('focus'))");
    await sees(page, 'cannot be reached');
    expect(await page.getByText('Signed in as alice@example.com').count()).toBe(1);
    await page.unrouteAll();
    await page.getByText('cannot be reached').waitFor({ state: 'hidden' });
    expect(await page.getByText('Signed in as alice@example.com').count()).toBe(1);
  });

  test('a session that ends in the middle of a form loses no draft', async () => {
    const page = await signedIn('Alice Example');
    await page.getByLabel('Note').fill('A long text');
    const body = new URLSearchParams({ logout_token: await logoutToken(mock, { sub: 'alice' }) });
    await fetch(`${url}/auth/backchannel-logout`, { method: 'POST', body });
    await press(page, 'Save');
    await sees(page, 'Your session has ended');
    await press(page, 'sign in in a new tab');
    expect(await page.getByLabel('Note').inputValue()).toBe('A long text');
    await press(page, 'Save');
    await sees(page, 'alice@example.com: A long text');
  });
});
