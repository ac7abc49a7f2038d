import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { run } from '../support/command.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { readPage } from '../support/snippets.js';
import { SECRET } from '../support/world.js';
import { install, pack, succeed } from './install.js';
import { recipeBehaviour } from './recipe-behaviour.js';
import { writeFiles, writeRecipe } from './recipes.js';

// A CommonJS project, with the tools and the compiler options that NestJS 11 generates.
const PACKAGES = [
  ...['common', 'core', 'platform-express'].map((name) => `@nestjs/${name}@11.2.14`),
  'reflect-metadata@0.2.2',
  'rxjs@7.8.2',
  'typescript@5.9.3',
  'jest@30.5.2',
  'ts-jest@29.4.15',
  '@types/express@5.0.6',
  '@types/node@20.19.43',
];
const compilerOptions = {
  module: 'nodenext',
  target: 'es2023',
  types: ['node'],
  esModuleInterop: true,
  isolatedModules: true,
  emitDecoratorMetadata: true,
  experimentalDecorators: true,
  skipLibCheck: true,
  strict: true,
  outDir: 'dist',
};

const JEST = {
  moduleFileExtensions: ['js', 'json', 'ts'],
  testRegex: '.*\\.spec\\.ts$',
  testEnvironment: 'node',
  ...JSON.parse(/^```json\n(.*?)^```$/ms.exec(readPage('docs/guides/testing.md'))[1]),
};

const MAIN = `import { NestFactory } from '@nestjs/core';
import { AppModule } from './app.module.js';
NestFactory.create(AppModule).then(async (app) => {
  await app.listen(Number(process.env.PORT), '127.0.0.1');
  console.log(await app.getUrl());
});`;

const SPEC = `import { NestFactory } from '@nestjs/core';
import { startMockIssuer } from 'lanyard-oidc/testing';

test('signs in and refreshes', async () => {
  const mock = await startMockIssuer();
  const { issuer, clientId, clientSecret } = mock.options;
  Object.assign(process.env, { OIDC_ISSUER: issuer, OIDC_CLIENT_ID: clientId, OIDC_CLIENT_SECRET: clientSecret });
  const app = await NestFactory.create(require('./app.module').AppModule, { logger: false });
  try {
    await app.listen(0, '127.0.0.1');
    const cookie = await mock.signIn(require('./auth').auth);
    mock.expireAccessTokens();
    const response = await fetch(\`\${await app.getUrl()}/me\`, { headers: { cookie } });
    expect([(await response.json()).sub, mock.calls.refresh]).toEqual(['alice', 1]);
  } finally {
    await app.close();
    await mock.close();
  }
}, 120_000);`;

const SUBPATHS = Object.keys(manifest.exports).filter((path) => manifest.exports[path].types);
const TYPES = `${SUBPATHS.map((path, i) => `export * as m${i} from '${manifest.name}${path.slice(1)}';`).join('\n')}
import { sessionOf } from 'lanyard-oidc/express';
import './auth.js';
export const email: string = sessionOf({}).user.email;
// @ts-expect-error
export const wrong: number = sessionOf({}).user.email;`;

const TSC = 'node_modules/typescript/bin/tsc';
const finished = cleanups();
let cwd;

beforeAll(async () => {
  cwd = scratchFolder(finished);
  writeFiles(cwd, {
    'package.json': { private: true, jest: JEST },
    'tsconfig.json': { compilerOptions, files: ['main.ts', 'types.ts'] },
    'tsconfig.types.json': { compilerOptions: { ...compilerOptions, noEmit: true }, files: ['types.ts'] },
    'main.ts': MAIN,
    'types.ts': TYPES,
    'app.spec.ts': SPEC,
  });
  writeRecipe(cwd, 'NestJS');
  await install(cwd, await pack(cwd), ...PACKAGES);
  await succeed(process.execPath, [TSC], { cwd });
});
afterAll(finished.all);

describe('NestJS 11', () => {
  recipeBehaviour((port) => ({ cwd, args: ['dist/main.js'], env: { PORT: port } }));
});

const check = (module) =>
  run(process.execPath, [TSC, '-p', 'tsconfig.types.json', '--module', module], { cwd });

// The build above has done the same under nodenext.
test.each(['commonjs', 'node20'])('every subpath has its types under "module": "%s"', async (module) => {
  expect(await check(module)).toMatchObject({ code: 0, stdout: '' });
});

test('under "module": "node16", the compiler refuses to require an ES module', async () => {
  expect((await check('node16')).stdout).toContain('TS1479');
});

test('the Jest setting of the docs runs a test of the app', async () => {
  const args = ['node_modules/jest/bin/jest.js', '--cacheDirectory', `${cwd}/.jest`];
  const env = { APP_URL: 'http://localhost:3000', SESSION_SECRET: SECRET };
  expect((await succeed(process.execPath, args, { cwd, env })).output).toMatch(/Tests: +1 passed/);
});
