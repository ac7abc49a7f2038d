import { existsSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { RECIPES, recipeFiles, SHARED_PAGE, writeFiles } from './package/recipes.js';
import { ROOT, run } from './support/command.js';
import { linksOn, PAGES, readPage, snippets } from './support/snippets.js';

// The recipes, and the code for Next.js and MCP, need frameworks that the checkout lacks. The tests in package/ install those, and compile and run them.
const compiledThere = Object.keys(RECIPES).flatMap((recipe) => Object.values(recipeFiles(recipe)));
const compiledHere = (page) =>
  snippets(page).filter(
    ({ code }) =>
      !/ from '@(\/|modelcontextprotocol\/)/.test(code) &&
      (page === SHARED_PAGE || !compiledThere.includes(code)),
  );

test.each(Object.keys(RECIPES))('a package test compiles the %s recipe', (recipe) => {
  expect(readPage(RECIPES[recipe].compiledBy)).toContain(`writeRecipe(cwd, '${recipe}')`);
});

// Inside the checkout, so that `lanyard-oidc` resolves to the build. Each page has a folder, for the names of its files.
async function expectToCompile(name, pages) {
  const folder = join(ROOT, '.scratch/snippets', name);
  rmSync(folder, { recursive: true, force: true });
  const files = pages.flatMap((page) => {
    const own = compiledHere(page);
    const needsShared = own.some(({ code }) => code.includes("'./auth.js'"));
    // Only one file of a program may declare `Register`.
    const shared = { name: 'auth.ts', code: "export { auth } from '../docs-frameworks-README/auth.js';" };
    return [...own, ...(needsShared ? [shared] : [])].map(({ name, code }) => [
      join(page.replace('.md', '').replaceAll('/', '-'), name),
      code,
    ]);
  });
  const compilerOptions = { allowJs: true, checkJs: name === 'README.md', noUnusedLocals: false };
  const config = {
    extends: join(ROOT, 'tsconfig.json'),
    compilerOptions,
    include: [],
    files: files.map(([path]) => path),
  };
  writeFiles(folder, { ...Object.fromEntries(files), 'tsconfig.json': config });
  expect(await run('node_modules/.bin/tsc', ['-p', folder])).toMatchObject({ code: 0, stdout: '' });
}

const APART = ['README.md', 'docs/guides/sessions.md'];
test.each(APART)('the code in %s compiles', (page) => expectToCompile(page, [page]));
test('the code in the rest of the manual compiles', () =>
  expectToCompile(
    'manual',
    PAGES.filter((page) => !APART.includes(page)),
  ));

test.each(PAGES)('the links in %s lead somewhere', (page) => {
  const anchorsOn = (target) =>
    [...readPage(target).matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
      heading
        .toLowerCase()
        .replace(/[^\w -]/g, '')
        .replaceAll(' ', '-'),
    );
  const isBroken = ({ target, fragment }) =>
    !existsSync(join(ROOT, target)) || (fragment && !anchorsOn(target).includes(fragment));
  expect(linksOn(page).filter(isBroken)).toEqual([]);
});

test('every page is listed in a table of contents', () => {
  const listed = PAGES.filter((page) => page.endsWith('README.md')).flatMap(linksOn);
  expect(PAGES.filter((page) => !listed.some(({ target }) => target === page))).toEqual(['README.md']);
});

test('the tests that the page on standards names exist', () => {
  const cited = [...readPage('docs/internals/standards.md').matchAll(/"([^"]*)" in `([^`]*)`/g)];
  expect(cited.length).toBeGreaterThan(20);
  expect(
    cited.filter(([, title, file]) => !readPage(`test/${file}`).includes(title)).map(([text]) => text),
  ).toEqual([]);
});

test('each main file that the architecture names opens with a comment', () => {
  const rows = [...readPage('docs/internals/architecture.md').matchAll(/^\| `(\S+\/)`.*`(\S+\.ts)` +\|$/gm)];
  expect(rows.length).toBeGreaterThan(25);
  const files = rows.map(([, folder, file]) => `src/${folder}${file}`);
  expect(files.filter((file) => !/^(#!.*\n)?\/\*\*/.test(readPage(file)))).toEqual([]);
});

test('the reference names every option, error code and event', () => {
  const api = readPage('test/fixtures/public-api.txt');
  const block = (start) => api.slice(api.indexOf(`\n${start}`)).split('\n\n')[0];
  const names = [
    ...[
      'interface ClientOptions',
      'interface ProviderOptions',
      'interface AppOptions',
      'interface MultiAuthOptions',
      'const STATUS',
    ].flatMap((start) => block(start).match(/(?<=^ +(readonly )?)\w+(?=\??:)/gm)),
    ...['type LanyardEvent', 'type LogoutReason', 'type Operation', 'type WarningCode'].flatMap((start) =>
      block(start).match(/(?<=')\w+(?=')/g),
    ),
  ];
  expect(names.length).toBeGreaterThan(70);
  const reference = ['options', 'errors', 'events']
    .map((name) => readPage(`docs/reference/${name}.md`))
    .join();
  expect(names.filter((name) => !reference.includes(`\`${name}\``))).toEqual([]);
});

test("the reference lists the proxy's headers", () => {
  const [lists] = /const CONTENT.*?x-total-count[^`]*/s.exec(readPage('src/web/spa/proxy-headers.ts'));
  const names = lists
    .replace(/const names.*/, '')
    .match(/(?<=[' `])(?!const|names)[a-z][a-z-]+(?=['\s`]|$)/g);
  const page = readPage('docs/reference/proxy.md').toLowerCase();
  expect(names.length).toBeGreaterThan(25);
  expect(names.filter((name) => !page.includes(`\`${name}\``))).toEqual([]);
});

test('the createApp of docs/guides/testing.md compiles as TypeScript, together with Register', async () => {
  const folder = join(ROOT, '.scratch/create-app');
  mkdirSync(folder, { recursive: true });
  const [{ code }] = snippets('docs/guides/testing.md');
  const [declaration] = /interface Register \{.*?\}/.exec(readPage('docs/guides/testing.md'));
  const typed = code
    .replace('(provider)', '(provider: { issuer: string; clientId: string })')
    .replace('...provider,', '...provider, claims: z.object({ team: z.string() }),');
  writeFileSync(
    join(folder, 'app.ts'),
    `import * as z from 'zod';
    ${typed}
    declare module 'lanyard-oidc' { ${declaration} }
    export const team = (req: express.Request): string => sessionOf(req).user.team;`,
  );
  writeFileSync(
    join(folder, 'tsconfig.json'),
    JSON.stringify({ extends: join(ROOT, 'tsconfig.json'), include: ['.'] }),
  );
  expect(await run('node_modules/.bin/tsc', ['-p', folder])).toMatchObject({ code: 0, stdout: '' });
});

test("each page that sets roles names claimsFrom, unless its provider's profile does", () => {
  const byProfile = /providers\/(adfs|b2c|cognito|dex|entra|eurofurence|gitea)\.md$/;
  const examples = ['demo/app.ts', 'next/lib/auth.ts', 'react/server/auth.ts'].map(
    (file) => `docs/examples/${file}`,
  );
  const setting = [...PAGES, ...examples].filter((page) => /\broles: (true|\()/.test(readPage(page)));
  expect(setting.length).toBeGreaterThan(10);
  expect(setting.filter((page) => !byProfile.test(page) && !readPage(page).includes('claimsFrom'))).toEqual(
    [],
  );
});
