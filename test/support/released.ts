import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { ROOT, run } from './command.js';
import { missing } from './programs.js';

/** Releases must be able to share a store with this version during a deploy. A checkout with the first has the last. */
const COMMIT = 'ae23ea0';
export const LAST_RELEASE = 'e56f53e';

export const hasRelease =
  (await run('git', ['cat-file', '-e', COMMIT])).code === 0 ||
  missing(`the commit ${COMMIT}`, 'git fetch --unshallow');

/** Builds it once, inside the checkout so that it finds the dependencies, and gives its folder. */
export async function buildRelease(commit = COMMIT) {
  const folder = join(ROOT, '.scratch', `release-${commit}`);
  if (existsSync(folder)) return folder;
  const draft = `${folder}-${process.pid}`;
  rmSync(draft, { recursive: true, force: true });
  mkdirSync(draft, { recursive: true });
  for (const [command, ...args] of [
    ['git', 'archive', '--output', join(draft, 'source.tar'), commit],
    ['tar', '-xf', join(draft, 'source.tar'), '-C', draft],
    ['node_modules/.bin/tsc', '-p', join(draft, 'tsconfig.build.json')],
  ]) {
    const { code, output } = await run(command, args);
    if (code !== 0) throw new Error(output);
  }
  // Another test file may have built it meanwhile.
  await rename(draft, folder).catch((error) =>
    existsSync(folder) ? rmSync(draft, { recursive: true }) : Promise.reject(error),
  );
  return folder;
}
