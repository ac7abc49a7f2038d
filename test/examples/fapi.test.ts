import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { decodeProtectedHeader } from 'jose';
import { createAuth } from 'lanyard-oidc';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { run } from '../support/command.js';
import { realWorld } from '../support/oidc-provider.js';
import { cleanups, scratchFolder } from '../support/programs.js';
import { optionsOn, readPage } from '../support/snippets.js';
import { BASE_URL } from '../support/world.js';

const PAGE = 'docs/guides/fapi.md';
const blockOf = (language) => new RegExp(`^\`\`\`${language}\\n(.*?)^\`\`\`$`, 'ms').exec(readPage(PAGE))[1];
const finished = cleanups();
let jwks;
let recipe;

beforeAll(async () => {
  const cwd = scratchFolder(finished);
  jwks = JSON.parse((await run('sh', ['-ec', blockOf('sh')], { cwd })).stdout);
  const all = optionsOn(PAGE, { OIDC_PRIVATE_KEY: readFileSync(join(cwd, 'client.pem'), 'utf8') });
  recipe = Object.fromEntries(Object.entries(all).filter(([, value]) => value !== undefined));
});
afterAll(finished.all);

/** oidc-provider's FAPI 2.0 profile, with the client and the options of the manual. */
const fapiWorld = (changes = {}, client = {}) =>
  realWorld({
    features: { fapi: { enabled: true, profile: '2.0' } },
    client: { ...JSON.parse(blockOf('json')), jwks, client_secret: undefined, ...client },
    options: { ...recipe, clientSecret: undefined, scopes: undefined, ...changes },
  });

test('the FAPI 2.0 recipe signs in, calls, refreshes in another process and revokes', async () => {
  const { issuer, auth, options, signIn, kill, grants, errors, events } = await fapiWorld();
  const { cookie, session } = await signIn();
  const token = await session.accessToken();
  expect(await auth.client.introspect(token)).toMatchObject({ cnf: { jkt: expect.any(String) } });
  const asBearer = await fetch(`${issuer}/me`, { headers: { authorization: `Bearer ${token.reveal()}` } });
  expect(asBearer.status).toBe(401);

  await kill(session);
  expect((await (await createAuth(options).getSession(cookie)).userinfo()).sub).toBe('carol');
  expect([grants, errors]).toEqual([['authorization_code', 'refresh_token'], []]);

  const last = await session.accessToken();
  const logout = await auth.handle(
    new Request(`${BASE_URL}/auth/logout`, { method: 'POST', headers: { cookie } }),
  );
  const hint = new URL(logout.headers.get('location')).searchParams.get('id_token_hint');
  expect(decodeProtectedHeader(hint).alg).toBe('PS256');
  expect(await auth.client.introspect(last)).toEqual({ active: false });
  expect(events.map(({ type }) => type)).toEqual(['login', 'refresh', 'logout']);
});

test.each([
  ['alg', () => ({ clientAuth: { ...recipe.clientAuth, alg: undefined } })],
  ['audience', () => ({ clientAuth: { ...recipe.clientAuth, audience: undefined } })],
  ['par', () => ({ par: false })],
  ['dpop', () => ({ dpop: false })],
])('without its %s, the provider refuses the sign-in', async (_name, changes) => {
  const { signIn, events } = await fapiWorld(changes());
  expect((await signIn()).session).toBeUndefined();
  expect(events).toMatchObject([{ type: 'login_failed', error: { providerError: expect.any(String) } }]);
});

test('its algorithms refuse an ID token in RS256', async () => {
  const { signIn } = await fapiWorld({}, { id_token_signed_response_alg: 'RS256' });
  const { page, session } = await signIn();
  expect([session, page.text]).toEqual([undefined, expect.stringContaining('RS256')]);
});
