import { requireToken, resourceMetadata } from 'lanyard-oidc/fetch';
import { describe, expect, test } from 'vitest';
import { advance, epoch } from '../support/time.js';
import { BASE_URL, failure } from '../support/world.js';
import { appOn, callApi, statusFor } from './app.js';
import { API, CLIENT_ID, LIFETIME, sign } from './imitation-server.js';
import { aadsts, audienceOf, entra, FOR_ITSELF, GRAPH, HOST, ORDERS, TENANT } from './imitations/entra.js';

const ownApi = { scopes: ['openid', 'profile', `api://${CLIENT_ID}/use`] };
const twoApis = (ordersScope) => ({
  apis: [
    { url: `${API}/orders`, scopes: ordersScope },
    { url: `${API}/mail`, scopes: 'Mail.Send' },
  ],
});

describe('one registration as both the app and its API', () => {
  test('a refresh works', async () => {
    const session = await appOn(entra, ownApi).signIn();
    advance(LIFETIME);
    expect(await callApi(session)).toMatchObject({ aud: CLIENT_ID, scp: 'use' });
  });

  test('AADSTS90009 ends no session', async () => {
    const app = appOn({ ...entra, refuseToken: ({ refreshed }) => refreshed && FOR_ITSELF }, ownApi);
    const session = await app.signIn();
    advance(LIFETIME);
    expect((await failure(callApi(session))).code).toBe('provider_rejected');
    expect(await app.session()).toBeDefined();
  });

  test('the API takes the access token, and not the ID token with the same audience and roles', async () => {
    const app = appOn(entra, ownApi);
    await app.signIn();
    const status = (token) => statusFor(app.client({ accessTokens: 'jwt' }), { audience: CLIENT_ID }, token);
    expect(await status(app.provider.issued[0].access_token)).toBe(200);
    expect(await status(app.provider.issued[0].id_token)).toBe(401);
  });
});

test.each(['api://orders/use', 'api://orders/.default'])(
  'one API with %s and another with Mail.Send both work',
  async (scope) => {
    const session = await appOn(entra, twoApis(scope)).signIn();
    expect(await callApi(session, '/orders')).toMatchObject({ aud: ORDERS });
    expect(await callApi(session, '/mail')).toMatchObject({ aud: GRAPH, scp: 'Mail.Send' });
  },
);

describe("a claims challenge for one API's token", () => {
  const challenge = { access_token: { capolids: { essential: true, values: ['policy-1'] } } };
  const claims = JSON.stringify(challenge);

  async function challenged(isMet) {
    const refuseToken = (context) =>
      context.refreshed && audienceOf(context.scopes) === GRAPH && !isMet(context.grant.query)
        ? aadsts('interaction_required', 50076, 'You must use multi-factor authentication.', { claims })
        : entra.refuseToken(context);
    const app = appOn({ ...entra, refuseToken }, twoApis('api://orders/use'));
    await app.signIn();
    return app;
  }

  test('leads a page to a sign-in that carries it, and then the page works', async () => {
    const { browser, provider } = await challenged((query) => query.claims?.includes('policy-1'));
    const page = await browser.go(`${BASE_URL}/call/mail`);
    expect(page).toMatchObject({ status: 200, url: `${BASE_URL}/call/mail` });
    expect(provider.signIns).toHaveLength(2);
    expect(JSON.parse(provider.signIns[1].claims)).toMatchObject(challenge);
  });

  test('causes one sign-in and no loop if it is never met, and the other API still works', async () => {
    const { browser, provider, session } = await challenged(() => false);
    expect((await browser.go(`${BASE_URL}/call/mail`)).status).toBeGreaterThanOrEqual(400);
    expect(provider.signIns).toHaveLength(2);
    await callApi(await session(), '/orders');
  });
});

test("onBehalfOf gets another API's token for the caller", async () => {
  const app = appOn(entra, ownApi);
  await app.signIn();
  const caller = app
    .client()
    .onBehalfOf(app.provider.issued[0].access_token, { scopes: 'api://orders/use', apis: API });
  expect(await callApi(caller)).toMatchObject({ aud: ORDERS, sub: 'alice' });
});

describe("a key's issuer", () => {
  const OTHER = '1f3e5d7c-9b0a-4c2e-8d6f-4a2c0e8b6d4f';

  test.each([
    ['the template verifies any listed tenant', '{tenantid}', TENANT, 200],
    ['one tenant verifies that tenant', OTHER, OTHER, 200],
    ['one tenant does not verify another', OTHER, TENANT, 401],
  ])('%s', async (_name, keyTenant, tid, status) => {
    const organizations = {
      ...entra,
      issuer: `${HOST}/organizations/v2.0`,
      metadata: { ...entra.metadata, issuer: `${HOST}/{tenantid}/v2.0` },
      keyFields: { issuer: `${HOST}/${keyTenant}/v2.0` },
    };
    const tenants = [TENANT, OTHER];
    const client = appOn(organizations, { tenants }).client({ tenants, accessTokens: 'jwt' });
    const claims = entra.accessToken({ grant: { sub: 'alice' }, scopes: ['api://orders/use'] });
    const token = await sign({ ...claims, iss: `${HOST}/${tid}/v2.0`, tid, iat: epoch(), exp: epoch() + 60 });
    expect(await statusFor(client, { audience: ORDERS }, token)).toBe(status);
  });

  test("another tenant's key signs nobody in", async () => {
    const { browser, session } = appOn({ ...entra, keyFields: { issuer: `${HOST}/${OTHER}/v2.0` } });
    await browser.go(`${BASE_URL}/auth/login`);
    expect(await session()).toBeUndefined();
  });
});

test('an app-only token with no roles passes an audience check, and requireToken({ role }) refuses it', async () => {
  const client = appOn(entra).client({ accessTokens: 'jwt' });
  const token = (await client.service({ scopes: 'api://orders/.default', apis: API }).accessToken()).reveal();
  expect(await statusFor(client, { audience: ORDERS }, token)).toBe(200);
  expect(await statusFor(client, { audience: ORDERS, role: 'admin' }, token)).toBe(403);
});

test("a guard that asks for a scope's full name takes the token that has its short one, and names the full one", async () => {
  const app = appOn(entra, { scopes: 'openid api://orders/use' });
  await app.signIn();
  const [client, { access_token }] = [app.client({ accessTokens: 'jwt' }), app.provider.issued[0]];
  expect(await statusFor(client, { audience: ORDERS, scopes: 'api://orders/use' }, access_token)).toBe(200);
  // With no audience, the short name could be any API's.
  expect(await statusFor(client, { clients: CLIENT_ID, scopes: 'api://mail/use' }, access_token)).toBe(403);
  const guarded = requireToken(
    client,
    { audience: ORDERS, scopes: 'api://orders/admin' },
    () => new Response(),
  );
  const { status, headers } = await guarded(
    new Request(API, { headers: { authorization: `Bearer ${access_token}` } }),
  );
  expect([status, headers.get('www-authenticate')]).toEqual([
    403,
    expect.stringContaining('scope="api://orders/admin"'),
  ]);
});

test("resourceMetadata names each tenant's issuer", async () => {
  const metadata = { ...entra.metadata, issuer: `${HOST}/{tenantid}/v2.0` };
  const tenants = [TENANT, 'second'];
  const client = appOn({ ...entra, issuer: `${HOST}/organizations/v2.0`, metadata }, { tenants }).client({
    tenants,
  });
  const answer = await resourceMetadata(client, { resource: API })(
    new Request(`${API}/.well-known/oauth-protected-resource`),
  );
  expect((await answer.json()).authorization_servers).toEqual(
    tenants.map((tenant) => `${HOST}/${tenant}/v2.0`),
  );
});
