import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { executablePath, launchChromium } from '../support/chromium.js';
import { start } from '../support/command.js';
import { freePort, serve } from '../support/http.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { SECRET, startMock } from '../support/world.js';
import { install, pack, succeed } from './install.js';

const NEXT = 'node_modules/next/dist/bin/next';
const ENV = { NODE_ENV: 'production', NEXT_TELEMETRY_DISABLED: '1' };
const pageOf = (read) => `import { Suspense } from 'react';
  import { getSession, requireUser } from '../../lib/auth';
  async function Who() {
    const session = await ${read};
    return <p id="who">{session ? session.provider + ':' + session.user.sub : 'anonymous'}</p>;
  }
  export default function Page() { return <Suspense fallback="Loading"><Who /></Suspense>; }`;
const FILES = {
  'package.json': '{ "private": true, "type": "module" }',
  'lib/auth.js': `import { createAuth } from 'lanyard-oidc';
    import { lanyard } from 'lanyard-oidc/next';
    export const { GET, POST, getSession, requireUser } = lanyard(() => createAuth(JSON.parse(process.env.OPTIONS)));`,
  'app/layout.js':
    'export default function Layout({ children }) { return <html><body>{children}</body></html>; }',
  'app/auth/[...route]/route.js': "export { GET, POST } from '../../../lib/auth';",
  'app/who/page.js': pageOf('getSession()'),
  'app/other/page.js': pageOf("requireUser({ provider: 'other', returnTo: '/other' })"),
  'app/form/page.js': `import { redirect } from 'next/navigation';
    async function save() { 'use server'; redirect('/who'); }
    export default function Page() { return <form action={save}><button>Save</button></form>; }`,
};
const finished = cleanups();
let cwd;

beforeAll(async () => {
  cwd = scratchFolder(finished);
  for (const [name, text] of Object.entries(FILES)) {
    mkdirSync(dirname(join(cwd, name)), { recursive: true });
    writeFileSync(join(cwd, name), text);
  }
  await install(cwd, await pack(cwd), 'next@16.5.2', 'react@19', 'react-dom@19');
  await succeed(process.execPath, [NEXT, 'build'], { cwd, env: ENV });
}, 400_000);
afterAll(finished.all);

async function launch(more = {}) {
  const [acme, other, port] = [await startMock(), await startMock(), await freePort()];
  const [first, second] = ['shop', 'laden'].map((name) => `http://${name}.localhost:${port}`);
  const providers = { acme: acme.options, other: other.options };
  const OPTIONS = JSON.stringify({ baseUrl: [first, second], secret: SECRET, providers, ...more });
  await start(process.execPath, [NEXT, 'start', '-H', '127.0.0.1', '-p', String(port)], /Ready/, {
    cwd,
    env: { ...ENV, OPTIONS },
  });
  const page = await (await launchChromium(onTestFinished)).newPage();
  const who = () => page.locator('#who').textContent();
  const signIn = async (origin, provider, name) => {
    await page.goto(`${origin}/auth/login?provider=${provider}&returnTo=/who`);
    if ((await page.title()).startsWith('Switch')) await page.getByText(`Sign in with ${provider}`).click();
    await page.getByRole('button', { name }).click();
    return who();
  };
  return { first, second, page, who, signIn };
}

test.skipIf(!executablePath)(
  "with trustProxy, the user is signed in after a server action's redirect on a second host",
  async () => {
    const { second, page, who, signIn } = await launch({ trustProxy: true });
    expect(await signIn(second, 'acme', /alice/i)).toBe('acme:alice');
    await page.goto(`${second}/form`, { waitUntil: 'networkidle' });
    await page.getByText('Save').click();
    expect(await who()).toBe('acme:alice');
  },
);

test.skipIf(!executablePath)(
  'a link on another site to a page with a guard under Suspense does not switch the user',
  async () => {
    const { first, page, who, signIn } = await launch();
    await signIn(first, 'other', /bob/i);
    expect(await signIn(first, 'acme', /alice/i)).toBe('acme:alice');
    const elsewhere = await serve((req, res) =>
      res.writeHead(200, { 'content-type': 'text/html' }).end(`<a href="${first}${req.url}">Go</a>`),
    );
    const follow = async (path) => {
      await page.goto(elsewhere.url + path);
      await page.getByText('Go').click();
      await page.getByText('Stay signed in').waitFor();
      await page.goto(`${first}/who`);
      return who();
    };
    expect(await follow('/auth/login?provider=other')).toBe('acme:alice');
    expect(await follow('/other')).toBe('acme:alice');
  },
);
