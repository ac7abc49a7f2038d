import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { ROOT } from '../support/command.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { install, pack, succeed } from './install.js';
import { QUIET, recipeBehaviour } from './recipe-behaviour.js';
import { writeFiles, writeRecipe } from './recipes.js';

const PACKAGES = [
  '@sveltejs/kit@3.5.3',
  '@sveltejs/adapter-node@6.0.6',
  '@sveltejs/vite-plugin-svelte@7.3.3',
  'svelte@5.61.1',
  'vite@8.4.4',
  '@types/node@20.19.43',
  // SvelteKit 3 needs Node 22.
  'node@22.23.3',
];

const PROJECT = {
  'package.json': { private: true, type: 'module' },
  'tsconfig.json': {
    extends: '$app/tsconfig',
    compilerOptions: { strict: true, checkJs: false, skipLibCheck: true, types: ['$app/types', 'node'] },
    include: ['src', 'vite.config.ts'],
  },
  'src/app.html':
    '<!doctype html><html><head>%sveltekit.head%</head><body><div>%sveltekit.body%</div></body></html>',
  'src/routes/+page.svelte': `<script>let live = $state(false); $effect(() => { live = true; });</script>
    {#if live}<a href="/account?tab=2">Account</a>{/if}`,
  'src/routes/(private)/account/+page.svelte': '<script>let { data } = $props();</script><p>{data.email}</p>',
  'src/routes/(private)/account/+page.server.js': `export const load = ({ locals }) => locals.session.userinfo();
    export const actions = { default: () => ({ saved: true }) };`,
};

const finished = cleanups();
let cwd;
let node;

beforeAll(async () => {
  cwd = scratchFolder(finished);
  node = join(cwd, 'node_modules/.bin/node');
  writeFiles(cwd, PROJECT);
  writeRecipe(cwd, 'SvelteKit');
  await install(cwd, await pack(cwd), ...PACKAGES);
  await succeed(node, ['node_modules/vite/bin/vite.js', 'build'], {
    cwd,
    env: { ...QUIET, NODE_ENV: 'production' },
  });
  await succeed(join(ROOT, 'node_modules/.bin/tsc'), ['--noEmit'], { cwd });
});
afterAll(finished.all);

describe('SvelteKit', () => {
  const app = recipeBehaviour((port) => ({
    cwd,
    command: node,
    args: ['build'],
    env: { HOST: '127.0.0.1', PORT: port, ORIGIN: `http://127.0.0.1:${port}` },
  }));

  test.each([
    'application/x-www-form-urlencoded',
    'multipart/form-data; boundary=x',
    'text/plain',
    undefined,
  ])("the app's own routes still refuse %s from another origin, or from none", async (type) => {
    const browser = await app.signedIn();
    for (const origin of [
      'https://other.example',
      new URL(app.mock.options.issuer).origin,
      'null',
      undefined,
    ]) {
      const headers = { ...(type && { 'content-type': type }), ...(origin && { origin }) };
      expect((await browser.request(`${app.url}/account`, { method: 'POST', headers })).status).toBe(403);
    }
  });

  test('an action takes a form from its own origin, and only from a user', async () => {
    const init = { method: 'POST', headers: { origin: app.url }, body: new URLSearchParams({ a: '1' }) };
    expect((await (await app.signedIn()).request(`${app.url}/account`, init)).status).toBe(200);
    expect((await fetch(`${app.url}/account`, init)).status).toBe(401);
  });

  test.skipIf(!executablePath)(
    'a link leads through sign-in and back, also once the grant is revoked',
    async () => {
      const page = await (await launchChromium(onTestFinished)).newPage();
      const follow = async () => {
        await page.goto(app.url);
        await page.getByText('Account').click();
      };
      const arrive = async () => {
        await page.waitForURL(`${app.url}/account?tab=2`);
        expect(await page.locator('p').textContent()).toBe('alice@example.com');
      };
      await follow();
      await page.locator('button[value=alice]').click();
      await arrive();
      app.mock.revokeGrants();
      await follow();
      await arrive();
      expect(app.mock.calls.code).toBe(2);
    },
  );
});
