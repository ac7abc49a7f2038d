import { createPublicKey } from 'node:crypto';
import { generateKeyPair, SignJWT, UnsecuredJWT } from 'jose';
import { AccessToken, IdToken } from 'lanyard-oidc';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { plain } from '../support/browser.js';
import { epoch } from '../support/time.js';
import { clientWorld, editIdToken, editJson, failure, idClaims, world } from '../support/world.js';

const publishedKey = async (mock) =>
  (await (await fetch(`${mock.options.issuer}.well-known/jwks.json`)).json()).keys[0];

const forgeries = {
  "a stranger's key": async (mock, claims) =>
    new SignJWT(claims)
      .setProtectedHeader({ alg: 'ES256', kid: (await publishedKey(mock)).kid })
      .sign((await generateKeyPair('ES256')).privateKey),
  'alg none': async (_mock, claims) => new UnsecuredJWT(claims).encode(),
  'HS256 keyed with the public key': async (mock, claims) => {
    const key = await publishedKey(mock);
    const pem = createPublicKey({ key, format: 'jwk' }).export({ type: 'spki', format: 'pem' });
    return new SignJWT(claims).setProtectedHeader({ alg: 'HS256', kid: key.kid }).sign(Buffer.from(pem));
  },
  'a payload changed after signing': async (mock, claims) => {
    const [header, , signature] = (await mock.sign({ ...claims, sub: 'bob' })).split('.');
    return [header, Buffer.from(JSON.stringify(claims)).toString('base64url'), signature].join('.');
  },
};

const badClaims = [
  ['iss', { iss: 'https://other.example/' }],
  ['iss', { iss: undefined }],
  ['aud', { aud: 'other' }],
  ['aud', { aud: 'mock-client-2' }],
  ['aud', { aud: [] }],
  ['aud', { aud: undefined }],
  ['azp', { azp: 'other' }],
  ['azp', { aud: ['mock-client', 'other'] }],
  ['sub', { sub: undefined }],
  ['sub', { sub: '' }],
  ['sub', { sub: 7 }],
  ['exp', { exp: epoch() - 120 }],
  ['exp', { exp: undefined }],
  ['exp', { exp: 'never' }],
  ['iat', { iat: epoch() + 3600 }],
  ['iat', { iat: undefined }],
  ['nbf', { nbf: epoch() + 3600 }],
  ['exp', { exp: null }],
  ['typ', { typ: 'Bearer' }],
  ['typ', { token_use: 'access' }],
  ['nonce', { nonce: 'other' }],
  ['nonce', { nonce: undefined }],
  ['typ', { events: { 'http://schemas.openid.net/event/backchannel-logout': {} } }],
];

describe('client.verifyIdToken', () => {
  test.each(['RS256', 'ES256'])('gives the claims of a good %s token', async (algorithm) => {
    const { mock, client } = await clientWorld({}, { algorithm });
    const claims = idClaims(mock, { nonce: 'n' });
    const jwt = await mock.sign(claims);
    expect(await client.verifyIdToken(jwt, { nonce: 'n' })).toEqual(claims);
    expect(await client.verifyIdToken(new IdToken(jwt))).toEqual(claims);
  });

  test.each(Object.keys(forgeries))('the signature check refuses %s', async (name) => {
    const { mock, client } = await clientWorld();
    const error = await failure(client.verifyIdToken(await forgeries[name](mock, idClaims(mock))));
    expect(error).toMatchObject({ code: 'invalid_token', status: 401, retryable: false });
    expect(error.message).toContain('"signature" check');
  });

  test.each(badClaims)('the %s check refuses %o', async (check, changes) => {
    const { mock, client } = await clientWorld();
    const jwt = await mock.sign(idClaims(mock, { nonce: 'n', ...changes }));
    const error = await failure(client.verifyIdToken(jwt, { nonce: 'n' }));
    expect(error.code).toBe('invalid_token');
    expect(error.message).toContain(`"${check}" check`);
  });

  test('iss is compared exactly, last slash included', async () => {
    const { mock, client } = await clientWorld();
    const jwt = await mock.sign(idClaims(mock, { iss: mock.options.issuer.slice(0, -1) }));
    await expect(client.verifyIdToken(jwt)).rejects.toThrow('"iss" check');
  });

  test('clocks may differ by clockTolerance, and no more', async () => {
    const { mock, client } = await clientWorld({ clockTolerance: 30 });
    const verify = async (changes) => client.verifyIdToken(await mock.sign(idClaims(mock, changes)));
    expect((await verify({ exp: epoch() - 20, iat: epoch() + 20 })).sub).toBe('alice');
    await expect(verify({ exp: epoch() - 40 })).rejects.toThrow('"exp" check');
    await expect(verify({ iat: epoch() + 40 })).rejects.toThrow('"iat" check');
  });

  test('auth_time and acr are checked only when asked for', async () => {
    const { mock, client } = await clientWorld();
    const jwt = await mock.sign(idClaims(mock, { auth_time: epoch() - 600, acr: 'silver' }));
    expect((await client.verifyIdToken(jwt, { maxAge: 700, acr: ['gold', 'silver'] })).acr).toBe('silver');
    await expect(client.verifyIdToken(jwt, { maxAge: 300 })).rejects.toThrow('"auth_time" check');
    await expect(client.verifyIdToken(jwt, { acr: 'gold' })).rejects.toThrow('"acr" check');
    await expect(client.verifyIdToken(await mock.sign(idClaims(mock)), { maxAge: 700 })).rejects.toThrow(
      'auth_time',
    );
  });

  test('an access token is not an ID token, by its type or by its header', async () => {
    const { mock, client } = await clientWorld();
    await expect(client.verifyIdToken(new AccessToken(await mock.sign(idClaims(mock))))).rejects.toThrow(
      'got access_token',
    );
    await expect(client.verifyIdToken(await mock.sign(idClaims(mock), { typ: 'at+jwt' }))).rejects.toThrow(
      '"typ" check',
    );
  });

  test.each(['', 'a.b', 'a.b.c', 'a.b.c.d.e', undefined, 7])(
    '%o is refused without a request',
    async (jwt) => {
      const { mock, client } = await clientWorld();
      await expect(client.verifyIdToken(jwt)).rejects.toMatchObject({ code: 'invalid_token' });
      expect(mock.calls.discovery).toBe(0);
    },
  );

  test('the schema adds to the standard claims, and refuses by field', async () => {
    const claims = z.object({ groups: z.array(z.string()), since: z.coerce.date() });
    const { mock, client } = await clientWorld({ claims });
    const good = await client.verifyIdToken(
      await mock.sign(idClaims(mock, { groups: ['a'], since: '2020-01-01' })),
    );
    expect(good).toMatchObject({ sub: 'alice', groups: ['a'], since: new Date('2020-01-01') });
    await expect(client.verifyIdToken(await mock.sign(idClaims(mock, { groups: 'a' })))).rejects.toThrow(
      /"claims".*groups/,
    );
  });
});

describe('at sign-in', () => {
  async function expectRefusal({ browser, login, events }, check) {
    const page = await browser.signIn(login);
    expect(page.status).toBe(400);
    expect(plain(page)).toContain(`"${check}" check`);
    expect(events).toMatchObject([{ type: 'login_failed', error: { code: 'login_failed' } }]);
    expect((await browser.go('https://shop.example/')).text).toBe('anonymous');
  }

  test.each(Object.keys(forgeries))('%s signs nobody in', async (name) => {
    const made = await world();
    editJson(made.mock, 'token', async ({ id_token }) => ({
      id_token: await forgeries[name](
        made.mock,
        JSON.parse(Buffer.from(id_token.split('.')[1], 'base64url')),
      ),
    }));
    await expectRefusal(made, 'signature');
  });

  test.each(badClaims)('a bad %s, %o, signs nobody in', async (check, changes) => {
    const made = await world();
    editIdToken(made.mock, changes);
    await expectRefusal(made, check);
  });

  test('an answer with no ID token signs nobody in', async () => {
    const { mock, auth } = await world();
    editJson(mock, 'token', { id_token: undefined });
    await expect(mock.signIn(auth)).rejects.toThrow('no ID token');
  });
});

test.each([
  'the-nonce',
  null,
  { expectedNonce: 'n' },
  { max_age: 1 },
  { maxAge: '300' },
  { nonce: null },
  { acr: [] },
])('the checks %j are refused, not skipped', async (checks) => {
  const { mock, client } = await clientWorld();
  expect((await failure(client.verifyIdToken(await mock.sign(idClaims(mock)), checks))).code).toBe(
    'invalid_config',
  );
});
