import { generateKeyPairSync } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { parseEnv } from 'node:util';
import { createAuth } from 'lanyard-oidc';
import { describe, expect, onTestFinished, test } from 'vitest';
import { run, start } from '../support/command.js';
import { freePort, serve } from '../support/http.js';
import { realWorld } from '../support/oidc-provider.js';
import { scratchFolder } from '../support/programs.js';
import { BASE_URL, browserFor, editJson, SECRET, startMock } from '../support/world.js';

const CLI = 'dist/cli/main.js';
const lanyard = (args, env = {}) => run(process.execPath, [CLI, ...args], { env });
const credentials = ({ clientId, clientSecret }) => ({
  OIDC_CLIENT_ID: clientId,
  OIDC_CLIENT_SECRET: clientSecret,
});

test.each([
  [['--help'], 0, 'Usage'],
  [['doctor', '-h'], 0, 'Usage'],
  [[], 2, 'Usage'],
  [['nurse'], 2, '"mock" or "doctor"'],
  [['doctor'], 2, 'one issuer'],
  [['doctor', 'id.example'], 2, 'https://'],
  [['mock', '--colour'], 2, '--colour'],
  [['mock', '--port', 'many'], 2, '"port"'],
  [['mock', '--user', ':staff'], 2, '--user'],
  [['mock', '--profile', 'other'], 2, '"profile"'],
])('lanyard %j exits with %i', async (args, code, text) => {
  expect(await lanyard(args)).toMatchObject({
    code,
    [code ? 'stderr' : 'stdout']: expect.stringContaining(text),
  });
});

test('lanyard mock prints settings that sign a user in, and stops cleanly', async () => {
  const { output, stop } = await start(process.execPath, [CLI, 'mock', '--port', '0'], /API_URL=.*\n/);
  const [issuer, clientId, clientSecret] = [...output().matchAll(/^OIDC_\w+=(.*)$/gm)].map(
    (match) => match[1],
  );
  const auth = createAuth({ issuer, clientId, clientSecret, baseUrl: BASE_URL, secret: SECRET });
  expect((await browserFor(auth).signIn(`${BASE_URL}/auth/login`, 'bob')).text).toBe('bob');
  expect(await stop('SIGINT')).toEqual([0, null]);
});

test('lanyard mock takes users with groups', async () => {
  const args = [CLI, 'mock', '--port', '0', '--user', 'carol:staff, admin', '--user', 'dave'];
  const { output } = await start(process.execPath, args, /API_URL=.*\n/);
  const {
    OIDC_ISSUER: issuer,
    OIDC_CLIENT_ID: clientId,
    OIDC_CLIENT_SECRET: clientSecret,
  } = parseEnv(output());
  const auth = createAuth({ issuer, clientId, clientSecret, baseUrl: BASE_URL, secret: SECRET });
  const browser = browserFor(auth);
  await browser.signIn(`${BASE_URL}/auth/login`, 'carol');
  expect((await auth.getSession(browser.cookies(BASE_URL))).user.groups).toEqual(['staff', 'admin']);
});

test('lanyard mock --env adds what a file lacks, and changes nothing in it', async () => {
  const file = join(scratchFolder(onTestFinished), '.env');
  const own = '\uFEFFOIDC_CLIENT_ID="mine" # kept\r\nSESSION_SECRET=\r\nexport OTHER=1';
  writeFileSync(file, own);
  const launch = async () => {
    const { output, stop } = await start(
      process.execPath,
      [CLI, 'mock', '--port', '0', '--env', file],
      /API_URL=.*\n/,
    );
    await stop('SIGINT');
    return [output(), readFileSync(file, 'utf8')];
  };
  const [output, text] = await launch();
  const { OIDC_ISSUER, SESSION_SECRET, OTHER } = parseEnv(text);
  expect([text.startsWith(`${own}\r\n`), text.match(/OIDC_CLIENT_ID/g).length]).toEqual([true, 1]);
  expect([OIDC_ISSUER, SESSION_SECRET.length, OTHER]).toEqual([parseEnv(output).OIDC_ISSUER, 43, '1']);
  expect([output.includes('keeps its own OIDC_CLIENT_ID'), output.includes(SESSION_SECRET)]).toEqual([
    true,
    false,
  ]);
  expect((await launch())[1]).toBe(text);

  writeFileSync(file, 'OIDC_ISSUER=https://id.example\n');
  expect(Object.keys(parseEnv((await launch())[1]))).toEqual(['OIDC_ISSUER', 'SESSION_SECRET']);

  writeFileSync(file, Buffer.from(own, 'utf16le'));
  expect(await lanyard(['mock', '--port', '0', '--env', file])).toMatchObject({
    code: 2,
    stderr: expect.stringContaining('UTF-8'),
  });
});

test('lanyard mock says when its port is taken', async () => {
  const { port } = new URL((await serve()).url);
  expect(await lanyard(['mock', '--port', port])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--port'),
  });
});

describe('lanyard doctor', () => {
  test('passes a good set-up on oidc-provider, and prints no secret', async () => {
    const { issuer, options, grants } = await realWorld();
    const { code, output } = await lanyard(['doctor', `${issuer}/`], credentials(options));
    expect(output).toMatch(
      /spelled it differently.*RS256.*back-channel logout.*accepted with client_secret_post.*No problems/s,
    );
    expect(output).not.toContain(options.clientSecret);
    expect([code, grants]).toEqual([0, []]);
  });

  const weakKey = generateKeyPairSync('rsa', { modulusLength: 1024 }).publicKey.export({ format: 'jwk' });
  const lateClock = async (_request, next) =>
    new Response((await next()).body, { headers: { date: new Date(Date.now() - 600_000).toUTCString() } });

  test.each([
    [/Discovery: .*404.*"issuer"/, (mock) => mock.fail('discovery', { status: 404 })],
    [
      /Discovery: .*https:\/\/other\.example/,
      (mock) => editJson(mock, 'discovery', { issuer: 'https://other.example' }),
    ],
    [
      /Endpoints: .*no authorization_endpoint/,
      (mock) => editJson(mock, 'discovery', { authorization_endpoint: null }),
    ],
    [
      /Keys: .*allowHS256/,
      (mock) => editJson(mock, 'discovery', { id_token_signing_alg_values_supported: ['HS256'] }),
    ],
    [/Keys: .*2048/, (mock) => editJson(mock, 'jwks', { keys: [weakKey] })],
    [/Keys: .*503/, (mock) => mock.fail('jwks')],
    [/Clock: .*\d{3} s ahead/, (mock) => mock.intercept('discovery', lateClock)],
    [/Client: .*503/, (mock) => mock.fail('token')],
  ])('finds %s', async (problem, spoil) => {
    const mock = await startMock({ algorithm: 'RS256' });
    spoil(mock);
    const { code, stdout } = await lanyard(['doctor', mock.options.issuer], credentials(mock.options));
    expect(stdout.split('\n').filter((line) => line.startsWith('PROBLEM'))).toEqual([
      expect.stringMatching(problem),
    ]);
    expect(code).toBe(1);
  });

  test('tells a wrong method from a wrong secret', async () => {
    const { options } = await startMock({ clientAuth: 'client_secret_basic' });
    const doctor = (env) => lanyard(['doctor', options.issuer], { ...credentials(options), ...env });
    expect(await doctor({})).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('accepted with client_secret_basic'),
    });
    expect(await doctor({ OIDC_CLIENT_AUTH: 'client_secret_post' })).toMatchObject({
      code: 1,
      stdout: expect.stringContaining("Set clientAuth: 'client_secret_basic'"),
    });
    expect((await doctor({ OIDC_CLIENT_AUTH: 'client_secret_basic' })).code).toBe(0);
    const { code, output } = await doctor({ OIDC_CLIENT_SECRET: 'hunter2' });
    expect([code, output.includes('refuses the credentials'), output.includes('hunter2')]).toEqual([
      1,
      true,
      false,
    ]);
  });

  test('does not vouch for credentials that the provider never looked at', async () => {
    const mock = await startMock();
    mock.fail('token', { status: 400, body: { error: 'invalid_grant' } });
    expect((await lanyard(['doctor', mock.options.issuer], credentials(mock.options))).stdout).toContain(
      'Not proven',
    );
  });

  test('says what offline_access costs on Keycloak', async () => {
    const mock = await startMock();
    editJson(mock, 'discovery', { token_endpoint: `${mock.options.issuer}protocol/openid-connect/token` });
    expect(await lanyard(['doctor', mock.options.issuer])).toMatchObject({
      code: 0,
      stdout: expect.stringMatching(/note .*offline_access.*logout.*refreshTokens: true/),
    });
  });

  test('says when nothing is listening', async () => {
    const result = await lanyard(['doctor', `http://127.0.0.1:${await freePort()}`]);
    expect(result).toMatchObject({ code: 1, stdout: expect.stringContaining('ECONNREFUSED') });
  });
});
