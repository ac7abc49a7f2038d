import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };
import { ROOT } from './support/command.js';

/** A folder may import from its own place in this list, and from those before it. */
const LAYERS = [
  ['.', 'tokens'],
  ['transport'],
  ['discovery'],
  ['verify'],
  ['client'],
  ['stores'],
  ['session'],
  ['web'],
  ['adapters', 'eurofurence', 'testing', 'cli', 'index.ts'],
];

const src = join(ROOT, 'src');
const files = readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.ts'));
const layerOf = (file) =>
  LAYERS.findIndex((names) =>
    names.includes(file.includes(sep) || file === 'index.ts' ? file.split(sep)[0] : '.'),
  );

const imports = files.flatMap((file) =>
  [...readFileSync(join(src, file), 'utf8').matchAll(/^(?:import|export)( type)?[^;]*?'([^']+)';$/gm)]
    .filter(([statement]) => /^import|\bfrom\b/.test(statement))
    .map(([, isType, name]) => ({
      file,
      isType,
      name,
      target: name.startsWith('.') && join(dirname(file), name).replace(/js$/, 'ts'),
    })),
);

test('every folder has a place, and imports only from below', () => {
  expect(imports.length).toBeGreaterThan(files.length);
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  expect(imports.filter(({ file, target }) => target && layerOf(target) > layerOf(file))).toEqual([]);
});

test('no files import each other in a circle', () => {
  const cleared = new Set();
  function visit(file, path) {
    expect(path).not.toContain(file);
    if (cleared.has(file)) return;
    for (const each of imports)
      if (each.file === file && each.target && !each.isType) visit(each.target, [...path, file]);
    cleared.add(file);
  }
  for (const file of files) visit(file, []);
});

test('only the Next.js adapter loads anything but Node and the four dependencies', () => {
  const isOurs = (name) => name.startsWith('node:') || name.split('/')[0] in manifest.dependencies;
  const others = imports.filter(({ name, target, isType }) => !target && !isType && !isOurs(name));
  expect([...new Set(others.map(({ file }) => file))]).toEqual([join('adapters', 'next.ts')]);
});
