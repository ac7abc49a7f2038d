import { randomUUID } from 'node:crypto';
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { ROOT } from './command.js';

export const PAGES = [
  'README.md',
  ...readdirSync(join(ROOT, 'docs'), { withFileTypes: true })
    .filter(({ name }) => name !== 'examples')
    .flatMap((entry) =>
      entry.isDirectory()
        ? readdirSync(join(ROOT, 'docs', entry.name)).map((name) => `${entry.name}/${name}`)
        : entry.name,
    )
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

export const readPage = (page) => readFileSync(join(ROOT, page), 'utf8');

/** The code blocks of a page. One whose first line is `// name.ts` is that file. */
export function snippets(page) {
  return [...readPage(page).matchAll(/^```(ts|js)\n(.*?)^```$/gms)].map(([, language, code], index) => ({
    name: /^\/\/ ([\w.-]+\.m?[jt]s)\n/.exec(code)?.[1] ?? `block-${index}.${language}`,
    code,
  }));
}

/** The exports of the snippet on a page that holds this text. `auth` is what it gets from './auth.js'. */
export async function importSnippet(page, text, auth?, edit = (code) => code) {
  const code = edit(snippets(page).find((snippet) => snippet.code.includes(text)).code);
  const id = randomUUID();
  const file = join(ROOT, '.scratch', `snippet-${id}.ts`);
  mkdirSync(dirname(file), { recursive: true });
  globalThis[id] = auth;
  writeFileSync(file, code.replace("import { auth } from './auth.js';", `const auth = globalThis['${id}'];`));
  return import(file).finally(() => rmSync(file));
}

/** The options that the first snippet of a page gives to `createAuth`. */
export function optionsOn(page, env = {}) {
  const [, options] = /createAuth\((\{.*\})\);/s.exec(snippets(page)[0].code);
  return new Function('process', `return ${options}`)({ env });
}

/** Where the relative links of a page lead, from the root. */
export const linksOn = (page) =>
  [...readPage(page).matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)].map(([, path, fragment]) => ({
    target: path ? join(dirname(page), path) : page,
    fragment,
  }));
