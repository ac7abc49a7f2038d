import { build } from 'rolldown';
import manifest from './package.json' with { type: 'json' };

/** Node loads a few large files much faster than many small ones. `tsc` adds the types, file by file. */

const built = [
  ...Object.values(manifest.exports).flatMap((target) => target.default ?? []),
  manifest.bin.lanyard,
];
const names = built.map((file) => /dist\/(.*)\.js$/.exec(file)[1]);

await build({
  input: Object.fromEntries(names.map((name) => [name, `src/${name}.ts`])),
  platform: 'node',
  // Dependencies stay the app's own, so that it gets their fixes.
  external: (id) => /^[\w@]/.test(id) && !/^src\/|^[A-Z]:/i.test(id),
  output: {
    dir: 'dist',
    sourcemap: true,
    // Node would scan them at every start. The types and the source maps have them.
    comments: { jsdoc: false },
    // What several entry points use is in one chunk that they share, so there is one copy of each class.
    codeSplitting: {
      groups: [{ name: 'core', minShareCount: 2, test: (id) => !/src.(testing|browser)/.test(id) }],
    },
    chunkFileNames: 'chunks/[name].js',
  },
});
