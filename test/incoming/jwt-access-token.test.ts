import express from 'express';
import { SignJWT } from 'jose';
import { requireToken } from 'lanyard-oidc/express';
import { describe, expect, test } from 'vitest';
import { serve } from '../support/http.js';
import { epoch } from '../support/time.js';
import {
  clientWorld,
  editJson,
  failure,
  idClaims,
  logoutToken,
  signedIn,
  startMock,
  watchTokens,
  world,
} from '../support/world.js';

/** Imitations: each provider's access token, the ID token that is most like it, and what an API would demand. */
const BY_AUDIENCE = { audience: 'api', scopes: 'read' };
const SHAPES = {
  'RFC 9068': [
    { aud: 'api', scope: 'read write', client_id: 'web' },
    { aud: 'api' },
    BY_AUDIENCE,
    { typ: 'at+jwt' },
  ],
  Keycloak: [
    { typ: 'Bearer', aud: ['api', 'account'], scope: 'read write', azp: 'web' },
    { typ: 'ID', aud: ['web', 'api'], azp: 'web' },
    BY_AUDIENCE,
  ],
  Hydra: [
    { aud: [], scp: ['read', 'write'], client_id: 'web' },
    { aud: ['web'], at_hash: 'x' },
    { clients: ['web'] },
  ],
  Auth0: [
    { aud: ['api', 'userinfo'], scope: 'read write', azp: 'web' },
    { aud: ['web', 'api'], azp: 'web' },
    BY_AUDIENCE,
  ],
  Okta: [{ aud: 'api', scp: ['read', 'write'], cid: 'web' }, { aud: 'api', ver: 1 }, BY_AUDIENCE],
  Cognito: [
    { aud: undefined, token_use: 'access', scope: 'read write', client_id: 'web' },
    { aud: 'web', token_use: 'id' },
    { clients: 'web' },
  ],
  'Entra ID': [
    { aud: 'api', scp: 'read write', azp: 'web', tid: 't' },
    { aud: 'api', roles: ['read'], tid: 't' },
    BY_AUDIENCE,
  ],
  'Entra ID, version 1': [
    { aud: 'api', scp: 'read write', appid: 'web' },
    { aud: 'api', roles: ['read'] },
    BY_AUDIENCE,
  ],
};

async function setUp(options = {}) {
  const made = await clientWorld({ accessTokens: 'jwt', ...options });
  const sign = (claims, header?) => made.mock.sign(idClaims(made.mock, claims), header);
  const verify = async (claims, wanted = BY_AUDIENCE, header?) =>
    made.client.verifyAccessToken(await sign(claims, header), wanted);
  return { ...made, sign, verify };
}

test.each(Object.entries(SHAPES))(
  '%s: its access token passes, and its ID token does not',
  async (_name, [access, id, wanted, header]) => {
    const { verify, mock } = await setUp();
    expect(await verify(access, wanted, header)).toMatchObject({
      active: true,
      sub: 'alice',
      client_id: 'web',
      aud: [access.aud ?? []].flat(),
      scope: 'read write',
      scopes: ['read', 'write'],
    });
    await expect(verify(id, { ...wanted, scopes: [] })).rejects.toThrow('"typ" check');
    expect(mock.calls.introspect).toBe(0);
  },
);

test('Entra ID: a token for an app alone has roles and no scopes', async () => {
  const { verify } = await setUp();
  expect(
    await verify({ aud: 'api', azp: 'job', tid: 't', roles: ['sync'] }, { audience: 'api' }),
  ).toMatchObject({ client_id: 'job', scopes: [], roles: ['sync'] });
});

test.each([
  ['typ', { nonce: 'n' }],
  ['typ', { typ: 'Refresh' }],
  ['typ', { azp: 'api' }],
  ['typ', { scope: undefined }],
  ['iss', { iss: 'https://other.example/' }],
  ['exp', { exp: epoch() - 1 }],
  ['exp', { exp: undefined }],
  ['exp', { exp: `${epoch() + 600}` }],
  ['nbf', { nbf: epoch() + 3600 }],
  ['aud', { aud: 'api2' }],
  ['cnf', { cnf: { jkt: 'x' } }],
])('the %s check refuses %o', async (check, changes) => {
  const { verify } = await setUp();
  const error = await failure(verify({ aud: 'api', scope: 'read', azp: 'web', ...changes }));
  expect(error).toMatchObject({
    code: 'invalid_token',
    message: expect.stringContaining(`"${check}" check`),
  });
});

test('requireToken refuses forged, opaque, HS256 and logout tokens, and asks the provider about none', async () => {
  const { client, mock, sign } = await setUp({ allowHS256: true });
  const claims = { aud: 'api', scp: ['read'] };
  const { url } = await serve(
    express().get('/', requireToken(client, BY_AUDIENCE), (req, res) => res.send(req.token.sub)),
  );
  const status = async (token) =>
    (await fetch(url, { headers: { authorization: `Bearer ${await token}` } })).status;
  const refused = [
    (await startMock()).sign(idClaims(mock, claims)),
    client
      .service({ ...BY_AUDIENCE, apis: [] })
      .accessToken()
      .then((token) => token.reveal()),
    new SignJWT(idClaims(mock, claims))
      .setProtectedHeader({ alg: 'HS256' })
      .sign(Buffer.from(mock.options.clientSecret)),
    logoutToken(mock, { ...claims, exp: epoch() + 60 }),
  ];
  expect(await Promise.all(refused.map(status))).toEqual([401, 401, 401, 401]);
  expect([
    await status(sign(claims)),
    await status(sign({ ...claims, scp: [] })),
    mock.calls.introspect,
  ]).toEqual([200, 403, 0]);
});

describe('clients', () => {
  test('stands in for an audience, or beside it', async () => {
    const { auth, session } = await signedIn();
    const verify = async (wanted) => auth.client.verifyAccessToken(await session.accessToken(), wanted);
    expect((await verify({ clients: ['other', 'mock-client'] })).aud).toEqual([]);
    await expect(verify({ clients: ['other'] })).rejects.toThrow('"client_id" check');
    await expect(verify({ clients: 'mock-client', audience: 'api' })).rejects.toThrow('"aud" check');
    for (const wanted of [
      { clients: [] },
      { clients: 'mock-client', audience: undefined },
      { audience: 'api', clients: undefined },
    ]) {
      expect((await failure(verify(wanted))).code).toBe('invalid_config');
    }
  });

  test('Dex: lets no ID token in that the provider calls an access token', async () => {
    const { client, mock } = await clientWorld();
    mock.fail('introspect', {
      status: 200,
      body: { active: true, token_use: 'access_token', client_id: 'web' },
    });
    await expect(
      client.verifyAccessToken(await mock.sign(idClaims(mock, { at_hash: 'x' })), { clients: 'web' }),
    ).rejects.toThrow('"token_use" check');
  });

  test('lets no refresh token in where the provider does not tell the kind', async () => {
    const { auth, mock, signIn } = await world();
    const issued = watchTokens(mock);
    await signIn();
    editJson(mock, 'introspect', { token_use: undefined });
    await expect(
      auth.client.verifyAccessToken(issued[0].refresh_token, { clients: 'mock-client' }),
    ).rejects.toThrow('"token_use" check');
  });
});

test("client.userinfo gives a caller's claims, and blames the token for a 401", async () => {
  const { auth, session, mock } = await signedIn();
  const token = await session.accessToken();
  expect(await auth.client.userinfo(token)).toMatchObject({ sub: 'alice', email: 'alice@example.com' });
  mock.expireAccessTokens();
  for (const bad of [token, 'a\nb'])
    expect((await failure(auth.client.userinfo(bad))).code).toBe('invalid_token');
  expect(mock.calls.refresh).toBe(0);
});
