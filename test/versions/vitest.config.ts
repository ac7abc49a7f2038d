import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import main from '../../vitest.config.js';
import { folderOf, TOOLS, VERSIONS } from './versions.js';

/** Runs the tests of adapters and stores twice: on the oldest version of each peer, and on the newest. */

const root = fileURLToPath(new URL('../..', import.meta.url));

/** Has the tests, and Lanyard's source, import what was installed for one end of the ranges. */
const importsFrom = (end) => ({
  name: 'versions',
  enforce: 'pre',
  resolveId(id, importer) {
    const [name] = /^(@[^/]+\/)?[^/]*/.exec(id);
    // That file starts the servers, and needs the checkout's client to set them up.
    if (!(name in { ...VERSIONS[end], ...TOOLS }) || importer?.endsWith('test/support/redis.ts')) return null;
    return this.resolve(id, join(folderOf(end), 'package.json'));
  },
});

export default defineConfig({
  root,
  test: {
    // The first two adapters have no peer. The third is a test of `handlerTimeout`, which Fastify 5.0 lacks.
    testNamePattern: /^(?!node:http |fetch |Fastify answers a slow form)/,
    maxWorkers: 3,
    silent: 'passed-only',
    projects: Object.keys(VERSIONS).map((name) => ({
      root,
      resolve: main.resolve,
      plugins: [importsFrom(name)],
      test: {
        name,
        include: [
          'test/versions/*.versions.ts',
          'test/adapters/{adapters,caching,failures,hono,hosts,http2,resource}.test.ts',
          'test/stores/{postgres,sqlite}.test.ts',
        ],
        globalSetup: 'test/versions/install.ts',
        setupFiles: main.test.setupFiles,
        provide: { end: name },
        testTimeout: 60_000,
        hookTimeout: 120_000,
      },
    })),
  },
});
