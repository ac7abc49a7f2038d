import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { connect } from 'node:net';
import { join } from 'node:path';
import { postgresStore } from 'lanyard-oidc/postgres';
import { redisStore } from 'lanyard-oidc/redis';
import { createClient } from 'redis';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ROOT, run } from '../support/command.js';
import { freePort, serve } from '../support/http.js';
import { findProgram, scratchFolder } from '../support/programs.js';
import { redisServer, startRedis } from '../support/redis.js';
import { readPage, snippets } from '../support/snippets.js';
import { advance } from '../support/time.js';
import { world } from '../support/world.js';

test.skipIf(!findProgram('openssl'))(
  "behind HTTPS_PROXY, the error names the cure, and the manual's recipe works",
  async () => {
    const cwd = scratchFolder(onTestFinished);
    const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1'];
    await run(
      'openssl',
      ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', 'key', '-out', 'cert', ...subject],
      { cwd },
    );
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(cwd, name)));
    // Nothing listens at the issuer's port. Only the proxy knows the way to the provider.
    const issuer = `https://127.0.0.1:${await freePort()}`;
    const provider = createServer({ key, cert }, (_req, res) => res.end(JSON.stringify({ issuer })));
    await once(provider.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => provider.close().closeAllConnections());
    const proxy = await serve();
    proxy.server.on('connect', (_req, socket) => {
      socket.write('HTTP/1.1 200 OK\r\n\r\n');
      const inner = connect(provider.address().port, '127.0.0.1');
      for (const each of [socket, inner]) each.on('error', () => {}).unref();
      socket.pipe(inner).pipe(socket);
    });

    const recipe = snippets('docs/troubleshooting.md').find(({ code }) =>
      code.includes('EnvHttpProxyAgent'),
    ).code;
    const app = `import { createClient } from 'lanyard-oidc';
    console.log((await createClient({ issuer: '${issuer}', clientId: 'shop' }).metadata()).issuer);`;
    const env = {
      HTTPS_PROXY: proxy.url.replace('//', '//me:hunter2@'),
      NO_PROXY: '',
      no_proxy: '',
      NODE_EXTRA_CA_CERTS: join(cwd, 'cert'),
    };
    const start = (code) => run(process.execPath, ['--input-type=module', '-e', code], { env });
    const { stderr } = await start(app);
    expect([stderr, stderr.includes('hunter2')]).toEqual([
      expect.stringMatching(/HTTPS_PROXY is set.*NODE_USE_ENV_PROXY.*EnvHttpProxyAgent/),
      false,
    ]);
    expect(readPage('docs/troubleshooting.md')).toContain('install `undici` 7');
    expect((await start(recipe.replace("'undici'", "'undici7'") + app)).stdout).toBe(`${issuer}\n`);
  },
);

describe.skipIf(!redisServer)('a Redis user', () => {
  const [, rules] = /ACL SETUSER lanyard on >\S+ (.*)/.exec(readPage('docs/guides/stores.md'));

  async function appWith(more) {
    const { admin, url } = await startRedis(onTestFinished);
    const setUser = (...given) => admin.sendCommand(['ACL', 'SETUSER', 'lanyard', 'on', '>pw', ...given]);
    await setUser(...rules.split(' '), ...more);
    const client = await createClient({ url, username: 'lanyard', password: 'pw' })
      .on('error', () => {})
      .connect();
    onTestFinished(() => client.destroy());
    return { ...(await world({ store: redisStore(client) })), setUser, admin };
  }

  test("with the manual's rights serves a session from start to end, and health() sees TIME go", async () => {
    const { auth, signIn, events, setUser } = await appWith([]);
    const { session, cookie } = await signIn();
    await (advance(3601) ?? session.userinfo());
    await auth.getSession(cookie);
    expect([
      await auth.sessions.endAll('alice'),
      (await auth.health()).ok,
      events.filter(({ error }) => error),
    ]).toEqual([1, true, []]);
    await setUser('-time');
    expect((await auth.health()).ok).toBe(false);
  });

  test('on a full Redis is healthy, since those who are signed in are still served', async () => {
    const { auth, admin, events } = await appWith([]);
    await admin.configSet('maxmemory', '1');
    expect([(await auth.health()).ok, events]).toMatchObject([true, [{ operation: 'store' }]]);
  });

  test.each(['time', 'hset', 'zadd', 'zrange', 'del'])(
    'without %s is not healthy, and the event says what to do',
    async (command) => {
      const { auth, events } = await appWith([`-${command}`]);
      expect([(await auth.health()).ok, events]).toMatchObject([
        false,
        [{ operation: 'store', error: { message: expect.stringContaining('rights') } }],
      ]);
    },
  );
});

test("Neon's neon() is refused at start, and a pool that is also a function is not", () => {
  const callable = (members) => Object.assign(() => {}, { query: async () => ({ rows: [] }), ...members });
  expect(() => postgresStore(callable({ transaction() {} }))).toThrow(/Pool/);
  expect(postgresStore(callable({ connect() {} }))).toHaveProperty('get');
});

test('each message that docs/troubleshooting.md quotes is in the source', () => {
  const files = readdirSync(join(ROOT, 'src'), { recursive: true }).filter((file) => file.endsWith('.ts'));
  const source = files
    .map((file) => readPage(join('src', file)))
    .join('\n')
    .replace(/['`] \+\s+['`]/g, '')
    .replaceAll('\\', '');
  const quoted = [...readPage('docs/troubleshooting.md').matchAll(/^> (.*)/gm)].flatMap(([, line]) =>
    line.split('…'),
  );
  expect(quoted.length).toBeGreaterThan(15);
  expect(quoted.map((part) => part.trim()).filter((part) => !source.includes(part))).toEqual([]);
});
