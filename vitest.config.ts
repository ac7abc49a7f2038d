import { fileURLToPath } from 'node:url';
import { defineConfig } from 'vitest/config';
import manifest from './package.json' with { type: 'json' };

/** Tests import the public entry points by name, and get their source. Child processes get the build. */
const alias = Object.entries(manifest.exports).flatMap(([subpath, target]) => {
  if (typeof target === 'string') return [];
  const source = target.default.replace('/dist/', '/src/').replace(/\.js$/, '.ts');
  const find = new RegExp(`^${manifest.name}${subpath.slice(1)}$`);
  return [{ find, replacement: fileURLToPath(new URL(source, import.meta.url)) }];
});

/** Crowds, floods, failovers, large bodies and long scenarios, which take too long for `npm test`. */
const LOAD = [
  'test/browser/*.test.ts',
  'test/cli/{advice,cli,sign-in}.test.ts',
  'test/fleet/{incidents,postgres,sentinel,sqlite}.test.ts',
  'test/hostile/*.test.ts',
  'test/provider/throttle.test.ts',
  'test/session/checks/model.test.ts',
  'test/web/logout/floods.test.ts',
  'test/web/spa/memory.test.ts',
];

export default defineConfig({
  resolve: { alias },
  test: {
    projects: [
      {
        extends: true,
        test: {
          name: 'main',
          // Loading the library and the frameworks again for each file would take longer than the tests.
          isolate: false,
          include: ['test/**/*.test.ts'],
          exclude: ['test/package', 'test/interop', '**/node_modules', ...LOAD],
        },
      },
      { extends: true, test: { name: 'load', include: LOAD } },
      // These install from the npm registry.
      {
        extends: true,
        test: {
          name: 'package',
          include: ['test/package/*.test.ts'],
          testTimeout: 300_000,
          hookTimeout: 300_000,
        },
      },
      // These run on Hydra, Keycloak and Gitea, which need Go, Java, Maven and micromamba.
      {
        extends: true,
        test: {
          name: 'interop',
          include: ['test/interop/*.test.ts'],
          globalSetup: 'test/interop/servers/setup.ts',
          testTimeout: 180_000,
          env: { LANYARD_REQUIRE_ALL: '1' },
        },
      },
    ],
    setupFiles: ['test/support/setup.ts'],
    testTimeout: 60_000,
    hookTimeout: 120_000,
    // Many tests wait on leases and time-outs, not on the processor.
    maxWorkers: 4,
    coverage: { include: ['src'] },
  },
});
