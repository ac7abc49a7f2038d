import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, deflateSync, gzipSync } from 'node:zlib';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { ROOT } from '../support/command.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { readPage } from '../support/snippets.js';
import { openEventStream, scriptOf, startApi } from '../support/spa.js';
import { eventually } from '../support/time.js';
import { install, pack, succeed } from './install.js';
import { QUIET, recipeBehaviour } from './recipe-behaviour.js';
import { recipeFiles, writeFiles, writeRecipe } from './recipes.js';

// The recipes that can share one project of ES modules.
const PACKAGES = [
  ...['common', 'core', 'platform-express'].map((name) => `@nestjs/${name}@12.6.3`),
  'reflect-metadata@0.2.2',
  'rxjs@7.8.2',
  'koa@3.3.0',
  '@koa/router@15.7.0',
  '@types/koa@3.0.3',
  '@types/express@5.0.6',
  '@types/node@20.19.43',
  'bun@1.5.0',
  'deno@2.9.6',
];

const NEST_MAIN = `import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
const app = await NestFactory.create(AppModule);
await app.listen(Number(process.env.PORT), '127.0.0.1');
console.log(await app.getUrl());`;

const finished = cleanups();
let cwd;
let api;

/** A recipe's own behaviour, and the proxy's on it. */
function withProxy(commandFor) {
  const app = recipeBehaviour((port) => {
    const { env, ...rest } = commandFor(port);
    return { ...rest, env: { ...env, ORDERS_URL: api.url } };
  });
  const script = async () => scriptOf(app.url, (await app.signedIn()).cookies(app.url));

  test('the page can read an answer that is compressed unasked', async () => {
    const call = await script();
    for (const [coding, pack] of Object.entries({
      gzip: gzipSync,
      br: brotliCompressSync,
      deflate: deflateSync,
    })) {
      api.answer = (_req, res) => res.writeHead(200, { 'content-encoding': coding }).end(pack('orders'));
      expect(await (await call('/api/orders')).text()).toBe('orders');
    }
  });

  test.each([
    ['waits', () => {}],
    ['downloads', (_req, res) => res.write('half')],
    ['listens', openEventStream],
  ])('a browser that leaves while it %s ends the call to the API', async (_name, answer) => {
    const [call, left] = [await script(), new AbortController()];
    Object.assign(api, { answer, calls: [] });
    const calling = call('/api/orders', { signal: left.signal }).then((response) => response.text());
    await eventually(() => expect(api.calls[0].closed).toBe(false));
    left.abort();
    await expect(calling).rejects.toThrow();
    await eventually(() => expect(api.calls[0].closed).toBe(true));
  });

  return app;
}

beforeAll(async () => {
  cwd = scratchFolder(finished);
  const compilerOptions = {
    target: 'es2023',
    lib: ['es2023'],
    module: 'nodenext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    rewriteRelativeImportExtensions: true,
    outDir: 'dist',
  };
  writeFiles(cwd, {
    'package.json': { private: true, type: 'module' },
    'tsconfig.json': { compilerOptions },
    'nest-main.ts': NEST_MAIN,
  });
  writeRecipe(cwd, 'NestJS');
  writeRecipe(cwd, 'Koa');
  writeRecipe(cwd, 'Bun and Deno');
  const spa = "spa: { proxy: { '/api/orders': process.env.ORDERS_URL } },";
  writeFiles(cwd, { 'auth.ts': recipeFiles('Koa')['auth.ts'].replace('refreshTokens:', `${spa} $&`) });
  api = await startApi(finished);
  await install(cwd, await pack(cwd), ...PACKAGES);
  await succeed(join(ROOT, 'node_modules/.bin/tsc'), [], { cwd });
});
afterAll(finished.all);

describe('NestJS 12', () => {
  withProxy((port) => ({ cwd, args: ['dist/nest-main.js'], env: { PORT: port } }));
});

describe('Koa', () => {
  const app = withProxy((port) => {
    const echo = `router.post('/echo', async (ctx) => { ctx.body = Buffer.concat(await ctx.req.toArray()); });`;
    const built = readFileSync(join(cwd, 'dist/koa-app.js'), 'utf8');
    writeFiles(cwd, { 'dist/koa-moved.js': built.replaceAll('3000', port) + echo });
    return { cwd, args: ['dist/koa-moved.js'] };
  });

  test('the adapter leaves the body for the app', async () => {
    const body = 'a'.repeat(200_000);
    expect(await (await fetch(`${app.url}/echo`, { method: 'POST', body })).text()).toBe(body);
  });

  test('the adapter keeps the type of an answer', async () => {
    expect((await fetch(`${app.url}/me`)).headers.get('content-type')).toBe('application/json');
  });

  test('the adapter has 20 lines of code after its imports', () => {
    const lines = recipeFiles('Koa')['koa-adapter.ts'].split('\n');
    expect(lines.filter((line) => line && !/^(\/\/|import )/.test(line)).length).toBeLessThanOrEqual(20);
  });
});

describe('Bun', () => {
  withProxy((port) => ({
    cwd,
    command: join(cwd, 'node_modules/.bin/bun'),
    args: ['server.ts'],
    env: { PORT: port, BUN_RUNTIME_TRANSPILER_CACHE_PATH: '0' },
  }));
});

describe('Deno', () => {
  // Puts the binary in place, where npm has run no install script.
  beforeAll(() => succeed(join(cwd, 'node_modules/.bin/deno'), ['--version'], { cwd, env: QUIET }));
  withProxy((port) => ({
    cwd,
    // The binary itself: the command in .bin is a wrapper, which would leave it running.
    command: join(cwd, 'node_modules/deno/deno'),
    args: /^deno (.*)/m.exec(readPage('docs/frameworks/bun-and-deno.md'))[1].replace('3000', port).split(' '),
    env: { DENO_DIR: join(cwd, '.deno') },
  }));
});
