import { existsSync, mkdirSync, rmSync } from 'node:fs';
import { rename } from 'node:fs/promises';
import { join } from 'node:path';
import { succeed } from '../package/install.js';
import { ROOT, run } from './command.js';
import { missing } from './programs.js';

/** Releases must be able to share a store with this version during a deploy. A checkout with the first has the last. */
const COMMIT = 'ae23ea0';
export const SECOND_RELEASE = 'e56f53e';
export const RELEASES = [COMMIT, SECOND_RELEASE, '1b0fe73'];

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
  await succeed('git', ['archive', '--output', join(draft, 'source.tar'), commit]);
  await succeed('tar', ['-xf', 'source.tar'], { cwd: draft });
  if (existsSync(join(draft, 'build.js'))) await succeed(process.execPath, ['build.js'], { cwd: draft });
  else await succeed('node_modules/.bin/tsc', ['-p', join(draft, 'tsconfig.build.json')]);
  // Another test file may have built it meanwhile.
  await rename(draft, folder).catch((error) =>
    existsSync(folder) ? rmSync(draft, { recursive: true }) : Promise.reject(error),
  );
  return folder;
}
