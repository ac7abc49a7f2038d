import { once } from 'node:events';
import { cpSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { ROOT, start } from '../support/command.js';
import { freePort } from '../support/http.js';
import { realWorld } from '../support/oidc-provider.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { snippets } from '../support/snippets.js';
import { startMock } from '../support/world.js';
import { install, pack, settingsFor, succeed } from './install.js';
import { writeFiles } from './recipes.js';

const PACKAGES = [
  ...['server', 'client'].map((name) => `@modelcontextprotocol/${name}@2.6.0`),
  '@modelcontextprotocol/node@2.1.2',
  '@modelcontextprotocol/sdk@1.32.3',
  'express@5.3.0',
  '@types/express@5.0.6',
  '@types/node@20.19.43',
];

const finished = cleanups();
let cwd;

beforeAll(async () => {
  cwd = scratchFolder(finished);
  const compilerOptions = {
    module: 'nodenext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    outDir: 'dist',
  };
  writeFiles(cwd, {
    'package.json': { private: true, type: 'module' },
    'tsconfig.json': { compilerOptions },
    ...Object.fromEntries(snippets('docs/guides/mcp.md').map(({ name, code }) => [name, code])),
  });
  cpSync(join(ROOT, 'test/package/mcp-client.js'), join(cwd, 'client.js'));
  await install(cwd, await pack(cwd), ...PACKAGES);
  await succeed(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd });
});
afterAll(finished.all);

const UNTIL = { until: '/callback' };

const PROVIDERS = {
  async 'the mock'() {
    const { options } = await startMock();
    return { options, signIn: (address) => new Browser().signIn(address, 'bob', UNTIL), sub: 'bob' };
  },
  async 'oidc-provider'() {
    const getResourceServerInfo = (_context, audience) => ({ scope: 'notes.read', audience });
    const { options } = await realWorld({
      features: {
        registration: { enabled: true },
        resourceIndicators: { enabled: true, getResourceServerInfo },
      },
      config: { scopes: ['openid', 'offline_access', 'notes.read'] },
    });
    async function signIn(address) {
      const browser = new Browser();
      let page = await browser.go(address, UNTIL);
      while (page.text.includes('name="prompt"'))
        page = await browser.submit(page, { login: 'carol', password: 'any' }, UNTIL);
      return page;
    }
    return { options, signIn, sub: 'carol' };
  },
};

test.each([
  ['2', '2', 'the mock'],
  ['1', '2', 'the mock'],
  ['1', '1', 'the mock'],
  ['2', '2', 'oidc-provider'],
  ['1', '2', 'oidc-provider'],
])(
  'the client of SDK %s calls a tool on a server of SDK %s, signing in at %s',
  async (client, server, provider) => {
    const { options, signIn, sub } = await PROVIDERS[provider]();
    const port = await freePort();
    const built = readFileSync(join(cwd, 'dist/mcp.js'), 'utf8').replaceAll('3000', port);
    const onV1 = built.replace('requireToken(client, api),', "$& (await import('./mcp-v1.js')).serveMcp,");
    writeFiles(cwd, { 'dist/moved.js': server === '1' ? onV1 : built });
    const env = settingsFor(undefined, options);
    const { match } = await start(process.execPath, ['dist/moved.js'], /http\S+mcp/, { cwd, env });

    const caller = await start(process.execPath, ['client.js', client, match[0]], /Sign in at (.*)\n/, {
      cwd,
    });
    expect(new URL(caller.match[1]).searchParams.get('resource')).toBe(match[0]);
    caller.child.stdin.end((await signIn(caller.match[1])).next);
    await once(caller.child, 'close');
    expect(caller.output()).toContain(`The tool says ${sub}.`);
  },
);
