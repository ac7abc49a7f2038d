import { chownSync, existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { delimiter, join } from 'node:path';

const DEBIAN_POSTGRES = '/usr/lib/postgresql';
const versions = existsSync(DEBIAN_POSTGRES) ? readdirSync(DEBIAN_POSTGRES).sort().reverse() : [];
const folders = [
  ...versions.map((version) => join(DEBIAN_POSTGRES, version, 'bin')),
  ...process.env.PATH.split(delimiter),
  '/usr/sbin',
];

/** Says why a suite is skipped. With LANYARD_REQUIRE_ALL set, as in CI, that is a failure. */
export function missing(what, fix) {
  if (process.env.LANYARD_REQUIRE_ALL) throw new Error(`${what} is missing: ${fix}`);
  process.stderr.write(`Skipping the tests that need ${what}. To run them: ${fix}\n`);
}

export function findProgram(name, debianPackage = name) {
  const path = folders.map((folder) => join(folder, name)).find(existsSync);
  return path ?? missing(name, `apt-get install ${debianPackage}, or put it on PATH`);
}

export function scratchFolder(finished) {
  const folder = mkdtempSync(join(tmpdir(), 'lanyard-'));
  finished(() => rmSync(folder, { recursive: true, force: true }));
  return folder;
}

const NOBODY = 65534;
/** Options for a child process that does not run as root, as PostgreSQL, PgBouncer and Gitea do not. */
export const asNobody = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};

export function folderForNobody(finished) {
  const folder = scratchFolder(finished);
  if (asNobody.uid) chownSync(folder, NOBODY, NOBODY);
  return folder;
}

/** Collects clean-up steps for a whole file. Pass its `all` to `afterAll`. */
export function cleanups() {
  const steps = [];
  const finished = (step) => steps.unshift(step);
  finished.all = async () => {
    for (const step of steps.splice(0)) await step();
  };
  return finished;
}
