import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join, sep } from 'node:path';
import { expect, test } from 'vitest';
import manifest from '../package.json' with { type: 'json' };
import { ROOT } from './support/command.js';

/** A folder may import from itself, and from the rows before its own. */
const LAYERS = [
  ['.'],
  ['tokens'],
  ['support', 'support/throttle'],
  ['transport'],
  ['profiles'],
  ['discovery'],
  ['verify'],
  ['provider'],
  ['outgoing', 'incoming'],
  ['client'],
  ['stores'],
  ['session/records'],
  ['session/logout'],
  ['session/refresh'],
  ['session/checks'],
  ['session/sign-in'],
  ['session'],
  ['web/http', 'web/providers'],
  ['web/sign-in'],
  ['web/callback', 'web/logout', 'web/guards'],
  ['web/spa'],
  ['web'],
  ['adapters', 'eurofurence'],
  ['testing/mock'],
  ['testing'],
  ['cli', 'browser', 'index.ts'],
];

const src = join(ROOT, 'src');
const files = readdirSync(src, { recursive: true }).filter((file) => file.endsWith('.ts'));
// What is under profiles/, transport/, stores/, adapters/, cli/ and session/checks/ uses its parent folder and is used by
// it, so each counts as one.
const folderOf = (file) =>
  file === 'index.ts'
    ? file
    : dirname(file)
        .replaceAll(sep, '/')
        .replace(/(?<=^(profiles|transport|stores|adapters|cli|session\/checks))\/.*/, '');
const layerOf = (file) => LAYERS.findIndex((folders) => folders.includes(folderOf(file)));

/** A statement, or a call of `import()`. */
const IMPORT = /^(?:import|export)( type)?[^;]*?'([^']+)';$|\bimport\('([^']+)'\)/gm;

const imports = files.flatMap((file) =>
  [...readFileSync(join(src, file), 'utf8').matchAll(IMPORT)]
    .filter(([statement]) => /^import|\bfrom\b/.test(statement))
    .map(([, isType, stated, name = stated]) => ({
      file,
      isType,
      isLazy: !stated,
      name,
      target: name.startsWith('.') && join(dirname(file), name).replace(/js$/, 'ts'),
    })),
);

test('every folder has a place, and imports only from below', () => {
  expect(imports.length).toBeGreaterThan(files.length);
  expect(files.filter((file) => layerOf(file) < 0)).toEqual([]);
  const outward = imports.filter(({ file, target }) => target && folderOf(target) !== folderOf(file));
  expect(outward.filter(({ file, target }) => layerOf(target) >= layerOf(file))).toEqual([]);
});

test('no files import each other in a circle, not even for types', () => {
  const cleared = new Set();
  function visit(file, path) {
    expect(path).not.toContain(file);
    if (cleared.has(file)) return;
    for (const each of imports) if (each.file === file && each.target) visit(each.target, [...path, file]);
    cleared.add(file);
  }
  for (const file of files) visit(file, []);
});

test('only the Next.js adapter and the React hook load anything but Node and the four dependencies', () => {
  const isOurs = (name) => name.startsWith('node:') || name.split('/')[0] in manifest.dependencies;
  const others = imports.filter(({ name, target, isType }) => !target && !isType && !isOurs(name));
  expect([...new Set(others.map(({ file }) => file))].sort()).toEqual([
    join('adapters', 'next', 'runtime.ts'),
    join('browser', 'react.ts'),
  ]);
});

test('browser/ imports only types from the rest', () => {
  const loaded = imports.filter(({ file, isType }) => folderOf(file) === 'browser' && !isType);
  expect(loaded.map(({ name }) => name)).toEqual(['react']);
});

test('only provider/ imports openid-client', () => {
  const folders = imports.filter(({ name }) => name === 'openid-client').map(({ file }) => folderOf(file));
  expect([...new Set(folders)]).toEqual(['provider']);
});

test('web/ sees the session layer only through its face', () => {
  const reached = imports.filter(({ file, target }) => /^web\b/.test(file) && /^session\b/.test(target));
  expect([...new Set(reached.map(({ target }) => target))].sort()).toEqual(
    ['layer.ts', 'session.ts'].map((name) => join('session', name)),
  );
});

test('jose and openid-client are loaded only when they are needed, except by the mock', () => {
  const eager = imports.filter(
    ({ name, isType, isLazy }) => /^(jose|openid-client)/.test(name) && !isType && !isLazy,
  );
  expect([...new Set(eager.map(({ file }) => folderOf(file)))]).toEqual(['testing/mock']);
});

test('only the file that chooses the source of claims knows of the fallback for two', () => {
  const isFallback = (file) => file.includes('two-sources');
  const users = imports.filter(({ file, target }) => target && isFallback(target) && !isFallback(file));
  expect(users.map(({ file }) => file)).toEqual([join('session', 'checks', 'checker.ts')]);
});
