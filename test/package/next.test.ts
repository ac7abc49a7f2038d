import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient } from 'lanyard-oidc';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { OWN_COOKIE } from '../adapters/apps.js';
import { adapterBehaviour } from '../adapters/behaviour.js';
import { executablePath, launchChromium } from '../support/chromium.js';
import { ROOT, start } from '../support/command.js';
import { freePort } from '../support/http.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { SECRET, startMock } from '../support/world.js';
import { install, pack, succeed } from './install.js';

const NEXT = 'node_modules/next/dist/bin/next';
const BASES = ['', '/shop'];
const finished = cleanups();
let cwd;

const environment = (base, url, { issuer, clientId, clientSecret }) => ({
  NODE_ENV: 'production',
  NEXT_TELEMETRY_DISABLED: '1',
  BASE_PATH: base,
  APP_URL: url,
  OIDC_ISSUER: issuer,
  OIDC_CLIENT_ID: clientId,
  OIDC_CLIENT_SECRET: clientSecret,
  SESSION_SECRET: SECRET,
});

// The example, with the routes of the shared suite added, built once for each base path.
beforeAll(async () => {
  cwd = scratchFolder(finished);
  cpSync(join(ROOT, 'docs/examples/next'), cwd, {
    recursive: true,
    filter: (path) => !/node_modules|\.next|\.env/.test(path),
  });
  cpSync(join(ROOT, 'test/package/next-routes'), join(cwd, 'app'), { recursive: true });
  writeFileSync(
    join(cwd, 'next.config.js'),
    `const basePath = process.env.BASE_PATH;
    const headers = async () => [{ source: '/:all*', headers: [{ key: 'set-cookie', value: '${OWN_COOKIE}' }] }];
    export default { basePath, headers, distDir: basePath ? '.next-based' : '.next' };`,
  );
  await install(cwd, await pack(cwd));
  for (const base of BASES) {
    const env = environment(base, 'https://shop.example', {
      issuer: 'https://id.example',
      clientId: 'unused',
    });
    await succeed(process.execPath, [NEXT, 'build'], { cwd, env });
  }
});
afterAll(finished.all);

async function launch({ base }) {
  const [mock, port] = [await startMock(), await freePort()];
  const url = `http://localhost:${port}${base}`;
  const env = { ...environment(base, url, mock.options), API_URL: mock.apiUrl };
  await start(process.execPath, [NEXT, 'start', '-H', '127.0.0.1', '-p', String(port)], /Ready/, {
    cwd,
    env,
  });
  return { url, mock, client: createClient(mock.options) };
}

// Next.js has no body parser to mount.
adapterBehaviour(launch, { parsers: ['none'] });

test.skipIf(!executablePath).each(BASES)(
  'under %j, pages and actions share the memory sessions of the routes',
  async (base) => {
    const { url, mock } = await launch({ base });
    const page = await (await launchChromium(onTestFinished)).newPage();
    const press = (name) => page.getByText(name, { exact: true }).click();
    const sees = (text) => page.getByText(text, { exact: true }).first().waitFor();
    await mock.signIn(`${url}/auth/login`);

    await page.goto(url);
    await press('Your account');
    await press('Alice Example');
    await sees('Devices: 2');
    expect([page.url(), mock.calls.authorize]).toEqual([`${url}/account`, 3]);

    // A refresh during rendering must be saved, or the next one is a reuse.
    for (const path of ['/account', '/account', '/api/me']) {
      mock.expireAccessTokens();
      expect(await (await page.goto(url + path)).text()).toContain('Alice Example');
    }
    expect(mock.calls).toMatchObject({ refresh: 3, reuse: 0 });

    await page.goto(`${url}/account`);
    await press('Sign out other devices');
    await sees('Devices: 1');
    await page.context().clearCookies();
    await press('Sign out other devices');
    await sees('Choose a test user');
    await press('Alice Example');
    await press('Sign out');
    await sees('Signed out');
    await page.goto(url);
    await sees('Nobody is signed in');
  },
);
