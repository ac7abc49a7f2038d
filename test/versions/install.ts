import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { folderOf, TOOLS, VERSIONS } from './versions.js';

/** Installs a project's versions afresh, so that `latest` is today's, and puts the build beside them for its types. */
export default async function install({ name, config }) {
  const cwd = folderOf(name);
  rmSync(cwd, { recursive: true, force: true });
  mkdirSync(cwd, { recursive: true });
  const dependencies = { ...VERSIONS[name], ...TOOLS };
  writeFileSync(join(cwd, 'package.json'), JSON.stringify({ private: true, type: 'module', dependencies }));
  await promisify(execFile)('npm', ['install', '--no-audit', '--no-fund', '--ignore-scripts'], { cwd });
  for (const part of ['package.json', 'dist'])
    cpSync(join(config.root, part), join(cwd, 'node_modules/lanyard-oidc', part), { recursive: true });
}
