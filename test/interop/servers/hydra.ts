import { generateKeyPairSync, hash, randomUUID } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, start } from '../../support/command.js';
import { freePort, serve } from '../../support/http.js';
import { scratchFolder } from '../../support/programs.js';
import { callJson } from '../support/json.js';
import { buildStep, cached } from './cache.js';
import { hydraPages } from './hydra-pages.js';
import { untilOk } from './ready.js';

const MODULE = join(ROOT, 'test/interop/servers/hydra');
// Writers queue at SQLite's lock alone. With the driver's own `lock` as well, they deadlock.
const SQLITE =
  '_fk=true&_journal_mode=WAL&_synchronous=OFF&_txlock=immediate&_busy_timeout=30000&max_conns=500&lock=false';

export function buildHydra() {
  const pins = readFileSync(join(MODULE, 'go.mod'), 'utf8');
  const [, version] = /ory\/hydra\/v2 v(\S+)/.exec(pins);
  return cached(`hydra-${version}-${hash('sha256', pins).slice(0, 8)}`, (folder) =>
    buildStep(
      'go',
      ['build', '-mod=readonly', '-tags', 'sqlite', '-o', join(folder, 'hydra'), 'github.com/ory/hydra/v2'],
      { cwd: MODULE, env: { CGO_ENABLED: '1' } },
    ),
  );
}

/** Hydra's own keys have 4096 bits, and on a busy machine take longer to make than it allows a request. */
export function signingKey() {
  const { privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
  return { ...privateKey.export({ format: 'jwk' }), kid: randomUUID(), alg: 'RS256', use: 'sig' };
}

/** Hydra and its pages on loopback, with an empty database. Give `issuer` to put it behind a proxy. */
export async function startHydra(finished, { issuer = undefined, env = {} } = {}) {
  const program = join(await buildHydra(), 'hydra');
  const [publicPort, adminPort] = [await freePort(), await freePort()];
  const [publicUrl, adminUrl] = [publicPort, adminPort].map((port) => `http://127.0.0.1:${port}`);
  const pages = await serve(hydraPages(adminUrl), finished);
  // Hydra queues one usage report even after the opt-out. Node closes a CONNECT that nobody handles.
  const deadEnd = await serve((_req, res) => res.writeHead(403).end(), finished);
  const settings = {
    // With `memory`, requests that overlap fail on table locks. On a file they wait for each other.
    DSN: `sqlite://file:${join(scratchFolder(finished), 'hydra.db')}?${SQLITE}`,
    SECRETS_SYSTEM: randomUUID(),
    URLS_SELF_ISSUER: issuer ?? publicUrl,
    URLS_LOGIN: `${pages.url}/login`,
    URLS_CONSENT: `${pages.url}/consent`,
    URLS_LOGOUT: `${pages.url}/logout`,
    URLS_POST_LOGOUT_REDIRECT: `${pages.url}/signed-out`,
    SERVE_PUBLIC_HOST: '127.0.0.1',
    SERVE_PUBLIC_PORT: publicPort,
    SERVE_ADMIN_HOST: '127.0.0.1',
    SERVE_ADMIN_PORT: adminPort,
    HTTPS_PROXY: deadEnd.url,
    HTTP_PROXY: deadEnd.url,
    NO_PROXY: '127.0.0.1,localhost',
    ...env,
  };
  await buildStep(program, ['migrate', 'sql', 'up', '--read-from-env', '--yes'], { env: settings });
  await start(program, ['serve', 'all', '--dev', '--sqa-opt-out'], /Setting up http server/, {
    env: settings,
    finished,
  });
  await untilOk(`${adminUrl}/health/ready`);
  for (const set of ['hydra.openid.id-token', 'hydra.jwt.access-token'])
    await callJson('PUT', `${adminUrl}/admin/keys/${set}`, { keys: [signingKey()] });
  await untilOk(`${publicUrl}/.well-known/jwks.json`);
  return { issuer: settings.URLS_SELF_ISSUER, publicUrl, adminUrl, pagesUrl: pages.url };
}
