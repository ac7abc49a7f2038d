import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { Browser } from '../support/browser.js';
import { executablePath, OFFLINE } from '../support/chromium.js';
import { ROOT, start } from '../support/command.js';
import { freePort } from '../support/http.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { linksOn, PAGES, readPage, snippets } from '../support/snippets.js';
import { SECRET } from '../support/world.js';
import { install, pack, succeed } from './install.js';

const SIGN_IN = `async function main(load) {
  const [{ createAuth }, { startMockIssuer }] = [await load('lanyard-oidc'), await load('lanyard-oidc/testing')];
  const mock = await startMockIssuer();
  const auth = createAuth({ ...mock.options, baseUrl: 'https://shop.example', secret: '${SECRET}' });
  const session = await auth.getSession(await mock.signIn(auth));
  console.log((await session.userinfo()).email);
  await mock.close();
}`;

function project(finished) {
  const cwd = scratchFolder(finished);
  writeFileSync(join(cwd, 'package.json'), '{ "private": true, "type": "module" }');
  return cwd;
}

async function expectSignIn(cwd, type, load) {
  const { stdout } = await succeed(
    process.execPath,
    [`--input-type=${type}`, '-e', `${SIGN_IN}; main(${load})`],
    { cwd },
  );
  expect(stdout).toBe('alice@example.com\n');
}

describe('the packed library, outside the checkout', () => {
  const finished = cleanups();
  let cwd;
  beforeAll(async () => {
    cwd = project(finished);
    await install(cwd, await pack(cwd));
  });
  afterAll(finished.all);

  test('signs in by import', () => expectSignIn(cwd, 'module', '(name) => import(name)'));
  test('signs in by require', () => expectSignIn(cwd, 'commonjs', 'require'));

  test('loads every subpath but /next and /react with no framework or driver installed', async () => {
    expect(
      Object.keys(manifest.peerDependencies).filter((name) => existsSync(join(cwd, 'node_modules', name))),
    ).toEqual([]);
    const names = Object.keys(manifest.exports)
      .filter((path) => path !== './next' && path !== './react')
      .map((path) => manifest.name + path.slice(1));
    await succeed(
      process.execPath,
      ['--input-type=commonjs', '-e', `${JSON.stringify(names)}.forEach(require)`],
      { cwd },
    );
  });

  test('loads /next too, with no Next.js installed', async () => {
    const code = "console.log(typeof require('lanyard-oidc/next').lanyard)";
    const { stdout } = await succeed(process.execPath, ['--input-type=commonjs', '-e', code], { cwd });
    expect([existsSync(join(cwd, 'node_modules/next')), stdout]).toEqual([false, 'function\n']);
  });

  test('has the manual, whose links all lead to something in the package', () => {
    const targets = [...PAGES, ...PAGES.flatMap(linksOn).map(({ target }) => target)];
    expect(targets.filter((target) => !existsSync(join(cwd, 'node_modules/lanyard-oidc', target)))).toEqual(
      [],
    );
  });

  test('has the lanyard command', async () => {
    expect((await succeed('npx', ['--no', '--', 'lanyard', '--help'], { cwd })).stdout).toContain(
      'lanyard doctor',
    );
  });

  describe('with the code of the docs', () => {
    beforeAll(async () => {
      const { express, supertest, vitest } = manifest.devDependencies;
      await install(
        cwd,
        `express@${express}`,
        `supertest@${supertest}`,
        `vitest@${vitest}`,
        'jest@30',
        '@playwright/test@1.66.1',
      );
      for (const { name, code } of ['README.md', 'docs/guides/testing.md'].flatMap(snippets))
        writeFileSync(join(cwd, name), code);
    });

    test("the README's app signs a user in on lanyard mock", async () => {
      const mock = await start(
        process.execPath,
        ['node_modules/.bin/lanyard', 'mock', '--port', '0'],
        /API_URL.*\n/,
        { cwd },
      );
      writeFileSync(join(cwd, '.env'), `${mock.output()}SESSION_SECRET=${SECRET}\n`);
      const port = await freePort();
      writeFileSync(join(cwd, 'moved.mjs'), snippets('README.md')[0].code.replaceAll('3000', port));
      await start(process.execPath, ['--env-file=.env', 'moved.mjs'], /localhost/, { cwd });
      expect((await new Browser().signIn(`http://localhost:${port}/`)).text).toContain('alice@example.com');
    });

    test('the vitest recipe passes', async () => {
      expect(
        (await succeed('npx', ['vitest', 'run', 'app.test.js', 'faults.test.js'], { cwd })).output,
      ).toMatch(/Tests +4 passed/);
    });

    test.skipIf(!executablePath)('the Playwright recipe passes, on the app of the README', async () => {
      const ports = { 3000: await freePort(), 4444: await freePort() };
      const moved = (name) =>
        readFileSync(join(cwd, name), 'utf8').replace(/3000|4444/g, (port) => ports[port]);
      const config = moved('playwright.config.js')
        .replace('server.mjs', 'moved.mjs')
        .replace('use: {', `use: { launchOptions: ${JSON.stringify({ executablePath, args: OFFLINE })},`);
      writeFileSync(join(cwd, 'moved.mjs'), moved('server.mjs'));
      writeFileSync(join(cwd, 'moved.config.js'), config);
      const args = ['playwright', 'test', '-c', 'moved.config.js', 'account.spec.js'];
      expect((await succeed('npx', args, { cwd })).output).toMatch(/1 passed/);
    });

    test('the Jest recipe passes', async () => {
      const args = ['--experimental-vm-modules', 'node_modules/jest/bin/jest.js', 'jest.test.js'];
      expect((await succeed(process.execPath, args, { cwd })).output).toMatch(/Tests: +1 passed/);
    });
  });
});

test('the last commit installs from a git URL', async () => {
  const cwd = project(onTestFinished);
  await install(cwd, '--allow-git=root', `git+${pathToFileURL(ROOT).href.replace(/\/$/, '')}`);
  await expectSignIn(cwd, 'module', '(name) => import(name)');
});

describe.each([10, 12])('on npm %i, with the last commit', (major) => {
  const finished = cleanups();
  const GUIDE = 'docs/getting-started/install.md';
  let [clone, env] = [];

  const shell = (script, cwd) => succeed('sh', ['-ec', script], { cwd, env });
  const blocksOn = (page) =>
    [...readPage(page).matchAll(/^```sh\n(.*?)^```$/gms)].map(([, script]) =>
      script.replaceAll('/path/to/lanyard', clone),
    );

  beforeAll(async () => {
    const tools = scratchFolder(finished);
    // npm 12 does not run on Node 20. The package `node` fetches its binary in an install script.
    writeFileSync(join(tools, 'package.json'), '{ "private": true, "allowScripts": { "node": true } }');
    await install(tools, 'node@24', `npm@${major}`);
    env = {
      PATH: join(tools, 'node_modules/.bin') + delimiter + process.env.PATH,
      npm_config_audit: 'false',
      npm_config_prefer_offline: 'true',
    };
    expect((await shell('npm --version', tools)).stdout).toMatch(new RegExp(`^${major}\\.`));
    clone = scratchFolder(finished);
    await succeed('git', ['clone', '--quiet', ROOT, clone]);
  });
  afterAll(finished.all);

  test("the README's first command installs it, and with the manual's setting so does npm ci", async () => {
    const cwd = project(onTestFinished);
    const [command] = blocksOn('README.md');
    for (const page of [GUIDE, 'docs/getting-started/first-app.md'])
      expect(blocksOn(page).join()).toContain(command);
    await shell(command, cwd);
    await expectSignIn(cwd, 'module', '(name) => import(name)');

    await shell(`${blocksOn(GUIDE).find((script) => script.includes('.npmrc'))} npm ci`, cwd);
    await expectSignIn(cwd, 'module', '(name) => import(name)');
  });

  test('npm start and npm test work in a fresh clone', async () => {
    expect((await shell('npm start -- --tour', clone)).stdout).toContain('no token twice');
    expect((await shell('npm test -- test/examples/demo', clone)).output).toMatch(/Test Files +1 passed/);
  });

  test("the manual's commands make a tarball, which installs beside the newest Hono", async () => {
    const cwd = project(onTestFinished);
    await shell('npm install hono', cwd);
    for (const script of blocksOn(GUIDE).filter((each) => /npm pack|\.tgz/.test(each)))
      await shell(script, cwd);
    await expectSignIn(cwd, 'module', '(name) => import(name)');
  });
});
