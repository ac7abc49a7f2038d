import { createAuth, createClient, LanyardError, memoryStore } from 'lanyard-oidc';
import { expect, test, vi } from 'vitest';
import { advance } from '../support/time.js';
import { BASE_URL, SECRET, world } from '../support/world.js';

const good = {
  issuer: 'https://id.example',
  clientId: 'shop',
  clientSecret: 'the client secret',
  baseUrl: BASE_URL,
  secret: SECRET,
  fetch: () => Promise.reject(new Error('no network at start')),
};

test.each([
  ['issuer', { issuer: undefined }],
  ['issuer', { issuer: 'id.example' }],
  ['issuer', { issuer: 'http://id.example' }],
  ['issuer', { issuer: 'http://localhost.evil.example' }],
  ['issuer', { issuer: 'https://user:hunter2@id.example' }],
  ['clientId', { clientId: undefined }],
  ['clientId', { clientId: ' ' }],
  ['clientSecret', { clientSecret: '' }],
  ['clientSecret', { clientSecret: undefined, clientAuth: 'client_secret_basic' }],
  ['clientSecret', { clientSecret: undefined, allowHS256: true }],
  ['clientAuth', { clientAuth: 'basic' }],
  ['clientAuth.privateKey', { clientAuth: { privateKey: 'hunter2' } }],
  ['clientAuth.privateKey', { clientAuth: { privateKey: undefined } }],
  ['claims', { claims: { name: 'string' } }],
  ['endpoints.token_endpoint', { endpoints: { token_endpoint: 'http://id.example/token' } }],
  ['token_endpoint', { endpoints: { token: 'https://id.example/token' } }],
  ['timeout', { timeout: 0 }],
  ['timeout', { timeout: 10_000 }],
  ['clockTolerance', { clockTolerance: Number.NaN }],
  ['onEvent', { onEvent: 'log' }],
  ['baseUrl', { baseUrl: undefined }],
  ['baseUrl', { baseUrl: 'http://shop.example' }],
  ['baseUrl', { baseUrl: 'https://shop.example/?a=b' }],
  ['baseUrl', { baseURL: BASE_URL }],
  ['secret', { secret: undefined }],
  ['secret', { secret: 'hunter2' }],
  ['secret', { secret: [] }],
  ['secret.1', { secret: [SECRET, 'hunter2'] }],
  ['scopes', { scope: 'openid' }],
  ['scopes', { scopes: 7 }],
  ['apis.0', { apis: ['api.example'] }],
  ['apis.0', { apis: [undefined] }],
  ['apis', { apis: ['http://api.example'] }],
  ['apis.0', { apis: ['https://*.example.com'] }],
  ['store', { store: {} }],
  ['routes.login', { routes: { login: 'login' } }],
  ['routes', { routes: { login: '/auth/callback' } }],
  ['session.idleTimeout', { session: { idleTimeout: -1 } }],
  ['session.cookieName', { session: { cookieName: 'a b' } }],
  ['authorizationParams.state', { authorizationParams: { state: 'fixed' } }],
  ['authorizationParams.response_mode', { authorizationParams: { response_mode: 'fragment' } }],
  ['logout.redirectUri', { logout: { redirectUri: 'bye' } }],
])('"%s" is named when given %o', (name, changes) => {
  const start = () => createAuth({ ...good, ...changes });
  expect(start).toThrow(LanyardError);
  expect(start).toThrow(
    expect.objectContaining({ code: 'invalid_config', message: expect.stringContaining(`"${name}"`) }),
  );
  expect(start).not.toThrow('hunter2');
});

test('http is accepted on loopback, and elsewhere only by name', () => {
  for (const baseUrl of [
    'http://localhost:3000',
    'http://127.0.0.1',
    'http://[::1]:80',
    'http://app.localhost',
  ]) {
    expect(() => createAuth({ ...good, baseUrl })).not.toThrow();
  }
  expect(() => createAuth({ ...good, issuer: 'http://hydra:4444', allowInsecureHttp: true })).not.toThrow();
});

test('createClient takes the options of createAuth, but no unknown ones', () => {
  expect(() => createClient(good)).not.toThrow();
  expect(() => createClient({ ...good, clientID: 'x' })).toThrow('did you mean "clientId"');
  expect(() => createClient()).toThrow('needs an object');
});

test('the memory store warns once, and only in production', () => {
  const stderr = vi.spyOn(console, 'error').mockImplementation(() => {});
  createAuth(good);
  expect(stderr).not.toHaveBeenCalled();
  vi.stubEnv('NODE_ENV', 'production');
  createAuth(good);
  createAuth({ ...good, store: memoryStore() });
  expect(stderr.mock.calls).toEqual([[expect.stringContaining('memory store')]]);
});

test("without onEvent, the operator's faults go to stderr once a minute, and the user's do not", async () => {
  const stderr = vi.spyOn(console, 'error').mockImplementation(() => {});
  const { browser, login } = await world({ onEvent: undefined, clientSecret: 'wrong' });
  await browser.go(`${BASE_URL}/auth/callback`);
  for (let i = 0; i < 3; i++) expect((await browser.signIn(login)).status).toBe(502);
  expect(stderr.mock.calls).toEqual([[expect.stringMatching(/invalid_client.*clientSecret/)]]);
  advance(61);
  await browser.signIn(login);
  expect(stderr).toHaveBeenCalledTimes(2);
});

test('a listener that throws or rejects disturbs nothing', async () => {
  vi.spyOn(console, 'error').mockImplementation(() => {});
  for (const onEvent of [() => JSON.parse(''), async () => JSON.parse('')]) {
    expect((await (await world({ onEvent })).signIn()).session.user.sub).toBe('alice');
  }
});

test('an empty string counts as unset, unless that would weaken a check', async () => {
  const { signIn, browser, login } = await world({
    ...Object.fromEntries(
      ['scopes', 'apis', 'audience', 'discoveryUrl', 'clientAuth', 'accessTokens'].map((name) => [name, ' ']),
    ),
    endpoints: { token_endpoint: '' },
    authorizationParams: { prompt: '' },
    routes: { login: '' },
    session: { cookieName: '' },
    logout: { redirectUri: '' },
  });
  expect((await signIn()).session.scopes).toEqual(['openid', 'profile', 'email']);
  expect((await browser.request(login)).next).not.toContain('prompt');
  for (const name of ['clientSecret', 'tenants', 'algorithms']) {
    expect(() => createAuth({ ...good, [name]: '' })).toThrow(`"${name}"`);
  }
});
