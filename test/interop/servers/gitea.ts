import { randomUUID } from 'node:crypto';
import { copyFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { start } from '../../support/command.js';
import { freePort } from '../../support/http.js';
import { asNobody, folderForNobody } from '../../support/programs.js';
import { buildStep, cached } from './cache.js';
import { untilOk } from './ready.js';

const VERSION = '1.25.5';

const fetchGitea = () =>
  cached(`gitea-${VERSION}`, async (cwd) => {
    const prefix = join(cwd, 'prefix');
    await buildStep('micromamba', [
      'create',
      '-y',
      '-p',
      prefix,
      '-c',
      'conda-forge',
      '--no-deps',
      `gitea=${VERSION}`,
    ]);
    renameSync(join(prefix, 'bin/gitea'), join(cwd, 'gitea'));
    rmSync(prefix, { recursive: true });
  });

/**
 * Gitea on loopback, with SQLite. With `isStrict`, a refresh token can be used once, and a token in a form or a query
 * is not taken for the caller's credentials. `oauth2` adds lines to that section of its settings.
 */
export async function startGitea(finished, { isStrict = false, oauth2 = '' } = {}) {
  const [cwd, port] = [folderForNobody(finished), await freePort()];
  // Gitea does not run as root, and its user may not be able to reach the cache.
  const program = join(cwd, 'gitea');
  copyFileSync(join(await fetchGitea(), 'gitea'), program);
  const url = `http://127.0.0.1:${port}`;
  const settings = `[server]
HTTP_ADDR = 127.0.0.1
HTTP_PORT = ${port}
ROOT_URL = ${url}/
DISABLE_SSH = true
OFFLINE_MODE = true
[database]
DB_TYPE = sqlite3
[security]
INSTALL_LOCK = true
PASSWORD_HASH_ALGO = pbkdf2_v1
${isStrict ? 'DISABLE_QUERY_AUTH_TOKEN = true' : ''}
[oauth2]
INVALIDATE_REFRESH_TOKENS = ${isStrict}
${oauth2}
[cron.update_checker]
ENABLED = false
`;
  const file = join(cwd, 'app.ini');
  writeFileSync(file, settings);
  if (asNobody.uid) await buildStep('chown', [String(asNobody.uid), file]);
  const options = { cwd, env: { HOME: cwd, USER: 'nobody', GITEA_WORK_DIR: cwd }, ...asNobody };
  await start(program, ['web', '--config', file], /Starting new Web server/, { ...options, finished });
  await untilOk(`${url}/api/healthz`);
  const admin = { username: 'interop-admin', password: randomUUID() };
  const flags = Object.entries({ ...admin, email: 'admin@example.com', config: file }).map(
    ([name, value]) => `--${name}=${value}`,
  );
  await buildStep(
    program,
    ['admin', 'user', 'create', '--admin', '--must-change-password=false', ...flags],
    options,
  );
  return { url, admin };
}
