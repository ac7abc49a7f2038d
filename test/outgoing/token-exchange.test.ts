import { expect, test } from 'vitest';
import { times } from '../support/http.js';
import { advance } from '../support/time.js';
import { failure, world } from '../support/world.js';

const WANTED = { audience: 'billing', scopes: 'read', apis: [] };

/** The mock, taught to exchange any live token for one that lasts an hour. */
async function setUp() {
  const made = await world({}, { accessTokenTtl: 100 });
  const { client } = made.auth;
  const forms = [];
  made.mock.intercept('token', async (request, next) => {
    const form = Object.fromEntries(new URLSearchParams(await request.text()));
    if (!form.subject_token) return next();
    const { active, sub } = await client.introspect(form.subject_token);
    if (!active)
      return Response.json({ error: 'invalid_request', error_description: 'Invalid token' }, { status: 400 });
    return Response.json({ access_token: `${sub}-${form.audience}-${forms.push(form)}`, expires_in: 3600 });
  });
  const tokenOf = async (sub) => (await made.signIn(sub)).session.accessToken();
  const exchange = async (token, wanted = WANTED) =>
    (await client.onBehalfOf(token, wanted).accessToken()).reveal();
  return { ...made, client, forms, tokenOf, exchange };
}

test('each caller and audience has its own token, obtained once', async () => {
  const { tokenOf, exchange, forms } = await setUp();
  const [alice, bob] = [await tokenOf('alice'), await tokenOf('bob')];
  expect(new Set(await times(20, () => exchange(alice)))).toEqual(new Set(['alice-billing-1']));
  expect([await exchange(bob), await exchange(alice, { ...WANTED, audience: 'mail' })]).toEqual([
    'bob-billing-2',
    'alice-mail-3',
  ]);
  expect(forms[0]).toMatchObject({
    grant_type: 'urn:ietf:params:oauth:grant-type:token-exchange',
    subject_token: alice.reveal(),
    subject_token_type: 'urn:ietf:params:oauth:token-type:access_token',
    scope: 'read',
  });
});

test("it is not kept past the caller's own expiry, even in a client that the app keeps", async () => {
  const { tokenOf, client } = await setUp();
  const kept = client.onBehalfOf(await tokenOf('alice'), WANTED);
  await kept.accessToken();
  advance(90);
  expect((await kept.accessToken()).reveal()).toBe('alice-billing-1');
  advance(12);
  expect(await failure(kept.accessToken())).toMatchObject({
    code: 'invalid_token',
    providerError: 'invalid_request',
  });
});

test("a provider that does not exchange is the operator's fault, and the token goes only to apis", async () => {
  const { auth } = await world();
  const api = auth.client.onBehalfOf('token', WANTED);
  expect(await failure(api.accessToken())).toMatchObject({
    code: 'provider_rejected',
    providerError: 'unsupported_grant_type',
  });
  expect((await failure(api.fetch('https://other.example'))).code).toBe('untrusted_origin');
});
