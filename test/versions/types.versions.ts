import { join } from 'node:path';
import { expect, inject, test } from 'vitest';
import { writeFiles } from '../package/recipes.js';
import { ROOT, run } from '../support/command.js';
import { snippets } from '../support/snippets.js';
import { folderOf } from './versions.js';

const folder = folderOf(inject('end'));
const PAGES = ['guides/stores', 'frameworks/hono', 'frameworks/fastify'];

const HONO = `import { Hono } from 'hono';
import { lanyard, requireToken, requireUser, resourceMetadata } from 'lanyard-oidc/hono';
import { auth } from './auth.js';

const app = new Hono();
app.use(lanyard(auth), resourceMetadata(auth.client, { resource: 'https://api.example' }));
// @ts-expect-error: without a guard there may be no session
app.get('/', (c) => c.text(c.var.auth.user.sub));
app.get('/', requireUser(), requireToken(auth.client, { audience: 'api' }), (c) => {
  // @ts-expect-error: it is a string
  c.var.auth.user.sub satisfies number;
  // @ts-expect-error: they are strings
  c.var.token.scopes satisfies number[];
  return c.text(c.var.auth.user.sub);
});`;

const REDIS = `import IoRedis from 'ioredis';
import { redisStore } from 'lanyard-oidc/redis';
import { createClient, createCluster } from 'redis';

for (const client of [new IoRedis.default(), new IoRedis.Cluster([]), createClient(), createCluster({ rootNodes: [] })])
  redisStore(client);`;

test.each([
  ['5.9', folder],
  ['of the checkout', ROOT],
])("the manual's code for adapters and stores compiles on TypeScript %s", async (_name, home) => {
  const documented = PAGES.flatMap((page) =>
    snippets(`docs/${page}.md`).map(({ name, code }) => [`${page.split('/')[1]}-${name}`, code]),
  );
  const project = join(folder, 'types');
  writeFiles(project, {
    ...Object.fromEntries(documented),
    'auth.ts': snippets('docs/frameworks/README.md').find(({ name }) => name === 'auth.ts').code,
    'hono.ts': HONO,
    'redis.ts': REDIS,
    'tsconfig.json': {
      extends: join(ROOT, 'tsconfig.json'),
      compilerOptions: { noUnusedLocals: false },
      include: ['.'],
    },
  });
  const { code, output } = await run(join(home, 'node_modules/.bin/tsc'), ['-p', project]);
  expect([code, output]).toEqual([0, '']);
});
