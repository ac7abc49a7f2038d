import { generateKeyPairSync, sign } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { advance } from '../support/time.js';
import { clientWorld, editJson, failure, idClaims, startMock, world } from '../support/world.js';

test('an RSA key of 1024 bits is refused by its size', async () => {
  const { mock, client } = await clientWorld();
  const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 1024 });
  editJson(mock, 'jwks', { keys: [{ ...publicKey.export({ format: 'jwk' }), kid: 'weak' }] });
  const input = [{ alg: 'RS256', kid: 'weak' }, idClaims(mock)]
    .map((part) => Buffer.from(JSON.stringify(part)).toString('base64url'))
    .join('.');
  const jwt = `${input}.${sign('sha256', Buffer.from(input), privateKey).toString('base64url')}`;
  expect(await failure(client.verifyIdToken(jwt))).toMatchObject({
    code: 'invalid_token',
    message: expect.stringContaining('RSA key has 1024 bits, and 2048 are needed'),
  });
});

test.each(['entra', 'standard'])('an unknown key names ?appid= only on Entra ID: %s', async (profile) => {
  const { mock, client } = await clientWorld({ profile });
  const { message } = await failure(client.verifyIdToken(await (await startMock()).sign(idClaims(mock))));
  expect([message.includes("none of the provider's keys"), message.includes('?appid=')]).toEqual([
    true,
    profile === 'entra',
  ]);
});

test('the cure that it names reaches the metadata', async () => {
  const mock = await startMock();
  const asked = [];
  mock.intercept('discovery', (request, next) => asked.push(new URL(request.url).search) && next());
  const issuer = new URL('.well-known/openid-configuration?appid=shop', mock.options.issuer).href;
  const { auth } = await world({ ...mock.options, issuer });
  await mock.signIn(auth);
  expect(asked).toEqual(['?appid=shop']);
});

test.each(['discovery', 'jwks', 'token'])(
  'a 403 page at %s is put down to something in front of the provider',
  async (endpoint) => {
    const { mock, browser, login, events } = await world();
    mock.fail(endpoint, { status: 403, body: '<!DOCTYPE html><title>Just a moment...</title>' });
    await browser.signIn(login);
    expect(events.at(-1).error).toMatchObject({
      code: 'provider_unavailable',
      message: expect.stringMatching(/HTTP 403.*something in front of the provider/),
    });
  },
);

describe('where no refresh token comes, though refreshTokens is set', () => {
  async function messages(options, metadata = {}) {
    const { mock, signIn, events } = await world({ refreshTokens: true, scopes: 'openid', ...options });
    editJson(mock, 'discovery', metadata);
    editJson(mock, 'token', { refresh_token: undefined });
    const { session } = await signIn();
    const expired = await failure(advance(3601) ?? session.accessToken());
    expect(`${events[0].message} ${expired.message}`).not.toMatch(/set refreshTokens/i);
    return events[0].message;
  }

  test('the warning names the registration and the consent', async () => {
    expect(await messages({})).toMatch(/lack the refresh_token grant, or the scope "offline_access".*prompt/);
    expect(await messages({ authorizationParams: { prompt: 'consent' } })).not.toContain('prompt');
  });

  test('and a scope that was not asked for', async () => {
    expect(await messages({}, { scopes_supported: ['openid'] })).toContain('add it to "scopes"');
  });

  test("and the vendor's switch", async () => {
    expect(await messages({ profile: 'auth0' })).toContain('Allow Offline Access');
  });
});
