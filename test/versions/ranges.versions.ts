import { expect, inject, test } from 'vitest';
import manifest from '../../package.json' with { type: 'json' };
import { ROOT } from '../support/command.js';
import { folderOf, manifestIn, VERSIONS } from './versions.js';

const end = inject('end');
const folder = folderOf(end);

/** The package tests build apps on Next.js, and check its range. */
const PEERS = Object.entries(manifest.peerDependencies).filter(([name]) => name !== 'next');

/** The lowest version of each alternative. Each must be a caret range, so that it names one major. */
const floorsOf = (range) =>
  range.split(' || ').map((alternative) => {
    expect(alternative).toMatch(/^\^\d+(\.\d+){0,2}$/);
    return [...alternative.slice(1).split('.'), 0, 0].slice(0, 3).join('.');
  });
const majorOf = (version) => /^(0\.)?\d+/.exec(version)[0];
const versionsIn = (where, names, peer) =>
  Object.keys(names)
    .map((alias) => manifestIn(where, alias))
    .filter(({ name }) => name === peer)
    .map(({ version }) => version)
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));

test.runIf(end === 'oldest').each(PEERS)(
  'the range of %s begins at the oldest that is run',
  (peer, range) => {
    expect(versionsIn(folder, VERSIONS.oldest, peer)[0]).toBe(floorsOf(range)[0]);
  },
);

test.runIf(end === 'newest').each(PEERS)('the range of %s ends with its newest release', (peer, range) => {
  expect(VERSIONS.newest[peer]).toBe('latest');
  expect(majorOf(manifestIn(folder, peer).version)).toBe(majorOf(floorsOf(range).at(-1)));
});

test.each(PEERS)('the main suite runs any major of %s between the two', (peer, range) => {
  const between = floorsOf(range).slice(1, -1).map(majorOf);
  expect(versionsIn(ROOT, manifest.devDependencies, peer).map(majorOf)).toEqual(
    expect.arrayContaining(between),
  );
});

test("the tests import these versions, and not the checkout's", async () => {
  const [{ default: fastify }, { default: pg }] = [await import('fastify'), await import('pg/package.json')];
  expect([fastify().version, pg.version]).toEqual(
    ['fastify', 'pg'].map((name) => manifestIn(folder, name).version),
  );
});
