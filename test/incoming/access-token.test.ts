import express from 'express';
import { createClient, RefreshToken } from 'lanyard-oidc';
import { requireToken } from 'lanyard-oidc/express';
import { expect, test } from 'vitest';
import { serve, times } from '../support/http.js';
import { advance, epoch } from '../support/time.js';
import { editJson, failure, watchTokens, world } from '../support/world.js';

const WANTED = { audience: 'orders', scopes: ['orders.read'] };

async function setUp(options = {}) {
  const made = await world({
    audience: ['orders', 'billing'],
    scopes: ['offline_access', 'orders.read'],
    ...options,
  });
  const issued = watchTokens(made.mock);
  await made.signIn();
  const { client } = made.auth;
  const verify = (token = issued[0].access_token, wanted = WANTED) => client.verifyAccessToken(token, wanted);
  return { ...made, client, tokens: issued[0], verify };
}

test('a good token gives what the provider says of it', async () => {
  const { verify } = await setUp();
  expect(await verify()).toMatchObject({
    active: true,
    sub: 'alice',
    client_id: 'mock-client',
    aud: ['orders', 'billing'],
    scopes: ['openid', 'offline_access', 'orders.read'],
  });
});

test('a refresh token and an ID token are refused', async () => {
  const { verify, tokens } = await setUp();
  await expect(verify(tokens.refresh_token)).rejects.toThrow('"token_use" check');
  await expect(verify(tokens.id_token)).rejects.toThrow('"active" check');
  await expect(verify(new RefreshToken(tokens.access_token))).rejects.toThrow('got refresh_token');
});

test.each([
  ['active', { active: false }],
  ['active', { active: 'false' }],
  ['token_use', { token_use: 'id_token' }],
  ['token_use', { token_use: undefined, token_type: 'refresh_token' }],
  ['token_use', { token_use: undefined, token_type: 'id_token' }],
  ['token_use', { token_use: undefined, typ: 'Offline' }],
  ['token_use', { token_use: undefined, typ: 'ID' }],
  ['cnf', { cnf: { jkt: 'thumbprint' } }],
  ['cnf', { cnf: { 'x5t#S256': 'thumbprint' } }],
  ['cnf', { token_type: 'DPoP' }],
  ['iss', { iss: 'https://other.example/' }],
  ['exp', { exp: epoch() - 1 }],
  ['exp', { exp: String(epoch() - 1) }],
  ['nbf', { nbf: epoch() + 3600 }],
  ['aud', { aud: [] }],
  ['aud', { aud: undefined }],
  ['aud', { aud: 'orders.admin' }],
  ['aud', { aud: 'billing orders' }],
  ['aud', { aud: ['Orders'] }],
])('the %s check refuses %o', async (check, changes) => {
  const { verify, mock } = await setUp();
  editJson(mock, 'introspect', changes);
  expect(await failure(verify())).toMatchObject({
    code: 'invalid_token',
    message: expect.stringContaining(`"${check}" check`),
  });
});

test.each(['orders', 'orders.read.basic', 'orders.*', '', undefined])(
  'the scope %j is not orders.read',
  async (scope) => {
    const { verify, mock } = await setUp();
    editJson(mock, 'introspect', { scope });
    expect(await failure(verify())).toMatchObject({ code: 'insufficient_scope', status: 403 });
  },
);

test.each([{ active: undefined }, { active: 'true' }, { active: 1 }])('%o is an outage', async (changes) => {
  const { verify, mock, events } = await setUp();
  editJson(mock, 'introspect', changes);
  expect((await failure(verify())).code).toBe('provider_unavailable');
  expect(events.at(-1)).toMatchObject({ type: 'failure', operation: 'introspection' });
});

test('tenants applies to introspected tokens too', async () => {
  const { mock, another, tokens } = await setUp();
  editJson(mock, 'introspect', { tid: 'theirs' });
  await expect(
    another({ tenants: 'ours' }).client.verifyAccessToken(tokens.access_token, WANTED),
  ).rejects.toThrow('"tid" check');
});

test('the audience is required, at start for a guard', async () => {
  const { verify, client, auth } = await setUp();
  await expect(verify(undefined, {})).rejects.toThrow('"audience" is missing');
  expect(() => requireToken(client)).toThrow('"audience" is missing');
  expect(() => requireToken(auth, WANTED)).toThrow('auth.client');
});

test('revocation bites on the very next call', async () => {
  const { verify, client, tokens } = await setUp();
  await verify();
  await client.revoke(tokens.refresh_token);
  await expect(verify()).rejects.toThrow('"active" check');
});

test('the cache makes revocation late by its time, but not our own, and never skips a check', async () => {
  const { verify, mock, client, tokens } = await setUp({ introspectionCache: 10 });
  const [first] = await times(20, () => verify());
  first.scopes.push('admin');
  await expect(verify(undefined, { audience: 'orders', scopes: 'admin' })).rejects.toThrow('admin');
  mock.revokeGrants();
  expect((await verify()).active).toBe(true);
  expect(mock.calls.introspect).toBe(1);
  advance(10);
  await expect(verify()).rejects.toThrow('"active" check');

  const own = await client.service({ ...WANTED, apis: [] }).accessToken();
  await verify(own);
  await client.revoke(own);
  await expect(verify(own)).rejects.toThrow('"active" check');
  expect(await client.introspect(tokens.access_token)).toEqual({ active: false });
});

test("requireToken reads only the header, and answers the API's own bad credentials with 503", async () => {
  const { client, tokens, options } = await setUp();
  const app = express()
    .get('/', requireToken(client, WANTED), (req, res) => res.send(req.token.sub))
    .get('/broken', requireToken(createClient({ ...options, clientSecret: 'wrong' }), WANTED));
  const { url } = await serve(app);
  const status = async (path, authorization = '') =>
    (await fetch(url + path, { headers: { authorization } })).status;
  const token = tokens.access_token;
  expect(await status('/', `bearer  ${token}`)).toBe(200);
  expect(await status(`/?access_token=${token}`)).toBe(401);
  for (const header of [token, `Basic ${token}`, `DPoP ${token}`, `Bearer ${token} x`, 'Bearer']) {
    expect(await status('/', header)).toBe(401);
  }
  expect(await status('/broken', `Bearer ${token}`)).toBe(503);
});
