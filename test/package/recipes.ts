import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { snippets } from '../support/snippets.js';

/** The code of docs/other-frameworks.md: where each block goes in a project, and the test that type-checks it. */
export const RECIPES = {
  SvelteKit: {
    compiledBy: 'test/package/sveltekit.test.ts',
    files: ['vite.config.ts', 'src/auth.ts', 'src/hooks.server.ts', 'src/routes/(private)/me/+server.ts'],
  },
  NestJS: { compiledBy: 'test/package/recipes.test.ts', files: ['auth.ts', 'app.module.ts'] },
  Koa: { compiledBy: 'test/package/recipes.test.ts', files: ['auth.ts', 'koa-adapter.ts', 'koa-app.ts'] },
  'Bun and Deno': { compiledBy: 'test/package/recipes.test.ts', files: ['auth.ts', 'server.ts'] },
};

function block(page, name) {
  const found = snippets(page).find(({ code }) => code.startsWith(`// ${name}\n`));
  if (!found) throw new Error(`${page} has no block for ${name}.`);
  return found.code;
}

const codeFor = (name) => block(name === 'auth.ts' ? 'docs/frameworks.md' : 'docs/other-frameworks.md', name);

export const recipeFiles = (recipe) =>
  Object.fromEntries(RECIPES[recipe].files.map((path) => [path, codeFor(basename(path))]));

export function writeFiles(cwd, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), typeof content === 'string' ? content : JSON.stringify(content));
  }
}

export const writeRecipe = (cwd, recipe) => writeFiles(cwd, recipeFiles(recipe));
