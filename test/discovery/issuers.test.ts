import { createAuth, createClient } from 'lanyard-oidc';
import { describe, expect, test } from 'vitest';
import {
  BASE_URL,
  editIdToken,
  editJson,
  idClaims,
  SECRET,
  startMock,
  watchRequests,
} from '../support/world.js';

/** The mock issuer, calling itself `discovered`. Nothing is sent anywhere but to the mock. */
async function posingAs(discovered, options) {
  const mock = await startMock();
  editJson(mock, 'discovery', { issuer: discovered, authorization_response_iss_parameter_supported: false });
  mock.intercept('authorize', async (_request, next) => {
    const location = new URL((await next()).headers.get('location'));
    location.searchParams.delete('iss');
    return Response.redirect(location);
  });
  const discoveryUrl = `${mock.options.issuer}.well-known/openid-configuration`;
  const auth = createAuth({
    ...mock.options,
    discoveryUrl,
    baseUrl: BASE_URL,
    secret: SECRET,
    scopes: 'offline_access',
    onEvent() {},
    ...options,
  });
  const verify = async (changes) => auth.client.verifyIdToken(await mock.sign(idClaims(mock, changes)));
  return { mock, auth, verify };
}

describe('settings as people paste them', () => {
  test.each([
    (issuer) => issuer.slice(0, -1),
    (issuer) => ` ${issuer}\r\n`,
    (issuer) => `${issuer}.well-known/openid-configuration`,
    (issuer) => issuer.replace('http', 'HTTP'),
  ])('the issuer %s works, and opens the same sessions', async (spell) => {
    const mock = await startMock();
    const options = { ...mock.options, baseUrl: BASE_URL, secret: SECRET };
    const cookie = await mock.signIn(createAuth({ ...options, issuer: spell(options.issuer) }));
    expect((await createAuth(options).getSession(cookie)).user.iss).toBe(options.issuer);
  });

  test('line ends, one string of scopes, a last slash and a path in apis all work', async () => {
    const [mock, api] = [await startMock(), await startMock()];
    const requests = watchRequests(mock, 'authorize');
    const auth = createAuth({
      issuer: mock.options.issuer,
      clientId: `${mock.options.clientId} `,
      clientSecret: `${mock.options.clientSecret}\n`,
      baseUrl: ' https://shop.example/app//\n',
      secret: `${SECRET}\n`,
      scopes: 'profile, email  offline_access\n',
      apis: [`${api.options.issuer}v1/orders/ `],
    });
    await (await auth.getSession(await mock.signIn(auth))).fetch(api.apiUrl);
    expect(api.calls.api).toBeGreaterThan(0);
    expect(Object.fromEntries(requests[0].url.searchParams)).toMatchObject({
      redirect_uri: 'https://shop.example/app/auth/callback',
      scope: 'openid profile email offline_access',
    });
  });

  test.each([{ issuer: '"https://id.example"' }, { scopes: '"openid profile"' }])(
    'quotes in %o are named as the cause',
    (changes) => {
      const options = { issuer: 'https://id.example', clientId: 'id', baseUrl: BASE_URL, secret: SECRET };
      expect(() => createAuth({ ...options, ...changes })).toThrow('quotes');
    },
  );
});

describe('Entra ID', () => {
  const issuerOf = (tenant) => `https://login.example/${tenant}/v2.0`;
  const entra = (options = {}) =>
    posingAs(issuerOf('{tenantid}'), { issuer: issuerOf('common'), ...options });

  test('needs a list of tenants', async () => {
    await expect((await entra()).auth.client.metadata()).rejects.toThrow('"tenants"');
  });

  test('signs in and refreshes for a listed tenant', async () => {
    const { mock, auth } = await entra({ tenants: ['ONE', 'two'] });
    editIdToken(mock, { iss: issuerOf('one'), tid: 'one' });
    const session = await auth.getSession(await mock.signIn(auth));
    mock.expireAccessTokens();
    expect((await session.userinfo()).sub).toBe('alice');
  });

  test.each([
    ['tid', { iss: issuerOf('three'), tid: 'three' }],
    ['tid', { iss: issuerOf('one') }],
    ['iss', { iss: issuerOf('two'), tid: 'one' }],
    ['iss', { iss: issuerOf('{tenantid}'), tid: 'one' }],
  ])('the %s check refuses %o', async (check, claims) => {
    await expect((await entra({ tenants: 'one two' })).verify(claims)).rejects.toThrow(`"${check}" check`);
  });
});

test("Google's short iss is an alias for that issuer alone", async () => {
  const google = await posingAs('https://accounts.google.com', { issuer: 'https://accounts.google.com' });
  const undo = editIdToken(google.mock, { iss: 'accounts.google.com' });
  const session = await google.auth.getSession(await google.mock.signIn(google.auth));
  undo();
  editIdToken(google.mock, { iss: 'https://accounts.google.com' });
  google.mock.expireAccessTokens();
  expect((await session.userinfo()).sub).toBe('alice');

  const other = await posingAs('https://id.example', { issuer: 'https://id.example' });
  for (const iss of ['id.example', 'accounts.google.com'])
    await expect(other.verify({ iss })).rejects.toThrow('"iss" check');
});

test('Azure B2C, Docker: metadata and endpoints may be elsewhere than the issuer', async () => {
  const mock = await startMock();
  const { issuer: inside } = mock.options;
  editJson(mock, 'discovery', { issuer: 'https://id.example/tenant/', jwks_uri: 'https://id.example/keys' });
  const requests = watchRequests(mock, 'discovery');
  const client = createClient({
    ...mock.options,
    issuer: 'https://id.example/tenant',
    discoveryUrl: `${inside}.well-known/openid-configuration?p=B2C_1_signin`,
    endpoints: { jwks_uri: `${inside}.well-known/jwks.json` },
  });
  expect(
    (await client.verifyIdToken(await mock.sign(idClaims(mock, { iss: 'https://id.example/tenant/' })))).sub,
  ).toBe('alice');
  expect(requests[0].url.search).toBe('?p=B2C_1_signin');
});

test('discovery follows a redirect within its origin, and names one that leaves it', async () => {
  const [mock, other] = [await startMock(), await startMock()];
  const path = '.well-known/openid-configuration';
  mock.fail('discovery', { status: 301, headers: { location: `/${path}?moved` }, times: 1 });
  expect((await createClient(mock.options).metadata()).issuer).toBe(mock.options.issuer);
  mock.fail('discovery', { status: 301, headers: { location: other.options.issuer + path } });
  await expect(createClient({ ...mock.options, onEvent() {} }).metadata()).rejects.toThrow(
    /redirects to.*discoveryUrl/,
  );
  expect(other.calls.discovery).toBe(0);
});
