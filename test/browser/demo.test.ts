import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { start, TSX } from '../support/command.js';
import { cleanups } from '../support/programs.js';

// The demo is on localhost and its issuer on 127.0.0.1, so the browser treats them as different sites.
describe.skipIf(!executablePath)('the demo in Chromium', () => {
  const finished = cleanups();
  let browser;
  beforeAll(async () => {
    browser = await launchChromium(finished);
  });
  afterAll(finished.all);

  async function openDemo(env = {}) {
    const args = [...TSX, 'docs/examples/demo/main.ts'];
    const { match, output } = await start(process.execPath, args, /demo: (\S+)\n/, {
      env: { PORT: 0, ...env },
    });
    const context = await browser.newContext({ viewport: { width: 1120, height: 650 } });
    onTestFinished(() => context.close());
    const openTab = async () => {
      const page = await context.newPage();
      await page.goto(match[1]);
      return page;
    };
    return { context, openTab, output, page: await openTab() };
  }

  const press = (page, name) => page.getByText(name, { exact: true }).click();
  const sees = (page, text) => page.getByText(text).filter({ visible: true }).first().waitFor();
  async function signIn(page) {
    await press(page, 'Sign in');
    await press(page, 'Alice Example');
    await sees(page, 'alice@example.com');
  }

  test('sign in, call, refresh once for 50 calls, and sign out', async () => {
    const { page, context } = await openDemo();
    await signIn(page);
    expect(await page.evaluate('document.cookie')).toBe('');
    expect(await context.cookies(page.url())).toMatchObject([
      { name: 'lanyard', httpOnly: true, sameSite: 'Lax' },
    ]);
    for (const [button, result] of [
      ['Call the API', /The API answered.*Refreshes: 1/s],
      ['Make 50 calls at once', /50 of 50 calls succeeded.\s+Refreshes: 1/],
    ]) {
      await press(page, 'Kill the access token');
      await sees(page, 'The access token is dead');
      await press(page, button);
      await sees(page, result);
    }
    await expect
      .poll(() => page.locator('#events b').allTextContents())
      .toEqual(['refresh', 'refresh', 'login']);
    if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });

    await press(page, 'Sign out');
    await sees(page, 'Nobody is signed in');
    await press(page, 'Sign in');
    await sees(page, 'Choose a test user');
  });

  test('roles and stickers are those of the account, which can be created and switched', async () => {
    const { page } = await openDemo();
    const shown = () => page.locator('#roles, #stickers').allTextContents();
    await press(page, 'Create account');
    await page.getByRole('textbox').fill('dana');
    await press(page, 'Create');
    await press(page, 'Add a sticker');
    await expect.poll(shown).toEqual(['None', '1']);
    await press(page, 'Enter the staff room');
    await sees(page, 'does not have the role');

    await press(page, 'Switch account');
    await press(page, 'Alice Example');
    await press(page, 'Enter the staff room');
    await sees(page, 'Welcome to the staff room');
    expect(await shown()).toEqual(['staff', '0']);
  });

  test('two tabs both finish signing in', async () => {
    const { page, openTab, output } = await openDemo();
    const tabs = [page, await openTab()];
    for (const tab of tabs) await press(tab, 'Sign in');
    for (const tab of tabs.reverse()) {
      await press(tab, 'Alice Example');
      await sees(tab, 'alice@example.com');
    }
    expect(output().match(/event: login\w*/g)).toEqual(['event: login', 'event: login']);
  });

  test('the back button and a reload show no error', async () => {
    const { page, output } = await openDemo();
    const callback = page.waitForRequest(/\/auth\/callback/);
    await signIn(page);
    for (const step of [
      () => page.goBack(),
      () => page.reload(),
      async () => page.goto((await callback).url()),
    ]) {
      await step();
      await sees(page, 'alice@example.com');
    }
    expect(output().match(/event: login\w*/g)).toEqual(['event: login']);
  });

  test('a cross-site form_post callback signs in', async () => {
    const { page } = await openDemo({ OIDC_PARAMS: 'response_mode=form_post' });
    const posted = page.waitForRequest(
      (request) => request.method() === 'POST' && request.url().includes('/auth/callback'),
    );
    await signIn(page);
    expect((await (await posted).allHeaders())['sec-fetch-site']).toBe('cross-site');
  });

  test('signing out at the provider signs the demo out', async () => {
    const { page, output } = await openDemo();
    await signIn(page);
    await press(page, 'Sign out at the provider');
    await sees(page, 'Nobody is signed in');
    expect(output()).toContain('logout of alice (provider)');
  });

  test('a refused consent gets a page from which to try again', async () => {
    const { page } = await openDemo();
    await press(page, 'Sign in');
    await press(page, 'Refuse');
    expect(await page.locator('main').innerText()).toContain('access_denied');
    await press(page, 'Try again');
    await press(page, 'Bob Example');
    await sees(page, 'bob@example.com');
  });
});
