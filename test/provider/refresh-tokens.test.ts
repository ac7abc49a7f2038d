import { createAuth } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { BASE_URL, editJson, SECRET, world } from '../support/world.js';

const ISSUER = 'https://id.example';
const KEYCLOAK = {
  authorization_endpoint: `${ISSUER}/protocol/openid-connect/auth`,
  scopes_supported: ['openid', 'offline_access'],
};
const GOOGLE = { issuer: 'https://accounts.google.com', scopes_supported: ['openid', 'email', 'profile'] };

/** An app on a provider that is only this metadata, so no request leaves the process. */
function appOn(metadata, options) {
  const document = { issuer: ISSUER, authorization_endpoint: `${ISSUER}/auth`, ...metadata };
  const events = [];
  const auth = createAuth({
    issuer: document.issuer,
    clientId: 'shop',
    baseUrl: BASE_URL,
    secret: SECRET,
    scopes: 'openid',
    fetch: async () => Response.json(document),
    onEvent: (event) => events.push(event),
    ...options,
  });
  const asked = async () => {
    const response = await auth.handle(new Request(`${BASE_URL}/auth/login`));
    const { searchParams } = new URL(response.headers.get('location'));
    return ['scope', 'access_type', 'prompt'].map((name) => searchParams.get(name));
  };
  return { asked, events };
}

test.each([
  ['lists offline_access', { scopes_supported: ['offline_access'] }, 'openid offline_access', null],
  ['lists no scopes', {}, 'openid offline_access', null],
  ['has an empty list', { scopes_supported: [] }, 'openid offline_access', null],
  ['lists only others', { scopes_supported: ['openid', 'email'] }, 'openid', null],
  ['is Keycloak', KEYCLOAK, 'openid', null],
  ['is Google', GOOGLE, 'openid', 'offline'],
])('refreshTokens suits a provider that %s', async (_name, metadata, scope, accessType) => {
  const { asked, events } = appOn(metadata, { refreshTokens: true });
  expect([await asked(), events]).toEqual([[scope, accessType, null], []]);
  expect(await appOn(metadata, {}).asked()).toEqual(['openid', null, null]);
});

test('offline_access that was given is still sent to Keycloak, with one warning', async () => {
  const { asked, events } = appOn(KEYCLOAK, { scopes: 'openid offline_access', refreshTokens: true });
  for (let i = 0; i < 3; i++) expect((await asked())[0]).toBe('openid offline_access');
  expect(events).toEqual([
    { type: 'warning', code: 'offline_access', message: expect.stringMatching(/logout.*refreshTokens/) },
  ]);
});

test('the session refreshes, and has the added scope even if the provider does not repeat it', async () => {
  const { mock, signIn } = await world({ scopes: undefined, refreshTokens: true });
  editJson(mock, 'token', { scope: undefined });
  const { session } = await signIn();
  mock.expireAccessTokens();
  expect((await session.fetch(mock.apiUrl)).status).toBe(200);
  expect(session.scopes).toEqual(['openid', 'profile', 'email', 'offline_access']);
});

test('a provider that gives none all the same causes a warning', async () => {
  const { mock, signIn, events } = await world({ scopes: undefined, refreshTokens: true });
  editJson(mock, 'token', { refresh_token: undefined });
  await signIn();
  expect(events[0]).toMatchObject({ code: 'no_refresh_token' });
});
