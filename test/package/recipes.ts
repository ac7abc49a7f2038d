import { mkdirSync, writeFileSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { readPage } from '../support/snippets.js';

export const SHARED_PAGE = 'docs/frameworks/README.md';

/** The recipes of docs/frameworks: each one's page, where its blocks go in a project, and the test that type-checks it. */
export const RECIPES = {
  SvelteKit: {
    page: 'sveltekit',
    compiledBy: 'test/package/sveltekit.test.ts',
    files: ['vite.config.ts', 'src/auth.ts', 'src/hooks.server.ts', 'src/routes/(private)/me/+server.ts'],
  },
  'React Router': {
    page: 'react-router',
    compiledBy: 'test/package/react-router.ts',
    files: [
      'react-router.config.ts',
      'app/auth.ts',
      'app/guard.server.ts',
      'app/entry.server.tsx',
      'app/routes.ts',
      'app/routes/lanyard.ts',
      'app/routes/me.ts',
    ],
  },
  Astro: {
    page: 'astro',
    compiledBy: 'test/package/astro.test.ts',
    files: ['src/auth.ts', 'src/fetch.ts', 'src/middleware.ts', 'src/pages/me.ts'],
  },
  Nuxt: {
    page: 'nuxt',
    compiledBy: 'test/package/nuxt.test.ts',
    files: [
      'server/auth.ts',
      'server/routes/auth/[...].ts',
      'server/utils/with-user.ts',
      'server/routes/me.ts',
      'server/api/sign-in.get.ts',
      'app/utils/require-sign-in.ts',
      'app/pages/account.vue',
    ],
  },
  NestJS: {
    page: 'nestjs',
    compiledBy: 'test/package/recipes.test.ts',
    files: ['auth.ts', 'app.module.ts'],
  },
  Koa: {
    page: 'koa',
    compiledBy: 'test/package/recipes.test.ts',
    files: ['auth.ts', 'koa-adapter.ts', 'koa-app.ts'],
  },
  tRPC: {
    page: 'trpc',
    compiledBy: 'test/package/express-recipes.test.ts',
    files: ['auth.ts', 'trpc.ts', 'trpc-app.ts'],
  },
  'Guarding all but a few paths': {
    page: 'express',
    compiledBy: 'test/package/express-recipes.test.ts',
    files: ['auth.ts', 'guarded-app.ts'],
  },
  'Bun and Deno': {
    page: 'bun-and-deno',
    compiledBy: 'test/package/recipes.test.ts',
    files: ['auth.ts', 'server.ts'],
  },
};

/** The code block whose first line is a comment with this name. */
function block(text, name) {
  const found = [...text.matchAll(/^```(?:ts|vue)\n(.*?)^```$/gms)].find(([, code]) =>
    [`// ${name}`, `<!-- ${name} -->`].includes(code.split('\n')[0]),
  );
  if (!found) throw new Error(`The docs have no block for ${name}.`);
  return found[1];
}

const codeFor = (recipe, name) =>
  block(readPage(name === 'auth.ts' ? SHARED_PAGE : `docs/frameworks/${RECIPES[recipe].page}.md`), name);

export const recipeFiles = (recipe) =>
  Object.fromEntries(RECIPES[recipe].files.map((path) => [path, codeFor(recipe, basename(path))]));

/** The lines of these files of a recipe, without blank lines, imports and comments. */
export const codeLines = (recipe, paths) =>
  paths
    .flatMap((path) =>
      recipeFiles(recipe)
        [path].replace(/^import [^;]*;/gm, '')
        .split('\n'),
    )
    .filter((line) => line && !line.trim().startsWith('//'));

export function writeFiles(cwd, files) {
  for (const [path, content] of Object.entries(files)) {
    mkdirSync(dirname(join(cwd, path)), { recursive: true });
    writeFileSync(join(cwd, path), typeof content === 'string' ? content : JSON.stringify(content));
  }
}

export const writeRecipe = (cwd, recipe) => writeFiles(cwd, recipeFiles(recipe));
