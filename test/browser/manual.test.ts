import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import express from 'express';
import { lanyard } from 'lanyard-oidc/express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { ROOT, start } from '../support/command.js';
import { freePort, serve } from '../support/http.js';
import { snippets } from '../support/snippets.js';
import { world } from '../support/world.js';

const newPage = async () => (await launchChromium(onTestFinished)).newPage();

describe.skipIf(!executablePath)('in Chromium', () => {
  test('the first app of the manual signs in, calls the API and signs out', async () => {
    const cwd = join(ROOT, '.scratch/first-app');
    rmSync(cwd, { recursive: true, force: true });
    mkdirSync(cwd, { recursive: true });
    const port = await freePort();
    const [{ name, code }] = snippets('docs/getting-started/first-app.md');
    writeFileSync(join(cwd, name), code.replaceAll('3000', port));
    const mock = [join(ROOT, 'dist/cli/main.js'), 'mock', '--port', '0', '--env', '.env'];
    await start(process.execPath, mock, /API_URL=.*\n/, { cwd });
    await start(process.execPath, ['--env-file=.env', name], /localhost/, { cwd });

    const [page, home] = [await newPage(), `http://localhost:${port}/`];
    const click = (text) => page.getByText(text).first().click();
    await page.goto(home);
    await click('Sign in');
    await click('Alice');
    await click('Who am I?');
    await page.getByText('alice@example.com').waitFor();
    await page.goto(home);
    await click('Call the API');
    await page.getByText('offline_access').waitFor();
    await page.goto(home);
    await click('Sign out');
    await page.getByText('Sign in').waitFor();
    expect(page.url()).toBe(home);
  });

  test('an app is signed in inside a frame on its own site, and not on another', async () => {
    const { server } = await serve();
    const at = (host) => `http://${host}:${server.address().port}`;
    const { auth } = await world({ baseUrl: at('app.shop.localhost') });
    const app = express()
      .get('/outer', (_req, res) => res.send(`<iframe src="${at('app.shop.localhost')}"></iframe>`))
      .use(lanyard(auth))
      .get('/', (req, res) => res.send(`<p>${req.auth?.user.sub ?? 'anonymous'}</p>`));
    server.on('request', app);
    const page = await newPage();
    await page.goto(`${at('app.shop.localhost')}/auth/login`);
    await page.getByText('Alice Example').click();
    await page.getByText('alice', { exact: true }).waitFor();

    const framedOn = async (host) => {
      await page.goto(`${at(host)}/outer`);
      return page.frameLocator('iframe').locator('p').textContent();
    };
    expect([await framedOn('www.shop.localhost'), await framedOn('other.localhost')]).toEqual([
      'alice',
      'anonymous',
    ]);
  });
});
