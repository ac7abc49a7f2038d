import { describe, expect, test } from 'vitest';
import { optionsOn } from '../support/snippets.js';
import { advance } from '../support/time.js';
import { BASE_URL, failure } from '../support/world.js';
import { appOn, callApi, statusFor } from './app.js';
import { CLIENT_ID, LIFETIME } from './imitation-server.js';
import { adfs } from './imitations/adfs.js';
import { apple } from './imitations/apple.js';
import { auth0 } from './imitations/auth0.js';
import { authentik } from './imitations/authentik.js';
import { B2C_API, b2c } from './imitations/b2c.js';
import { cognito } from './imitations/cognito.js';
import { dex } from './imitations/dex.js';
import { entra, ORDERS } from './imitations/entra.js';
import { gitea } from './imitations/gitea.js';
import { google } from './imitations/google.js';
import { hydra } from './imitations/hydra.js';
import { keycloak } from './imitations/keycloak.js';
import { okta } from './imitations/okta.js';
import { standard } from './imitations/standard.js';
import { ZITADEL_PROJECT, zitadel } from './imitations/zitadel.js';

/**
 * - `options`: what the app sets for this provider.
 * - `api`: what an API demands of a token. Without it, access tokens are only for the provider's own APIs.
 * - `roles`: its access tokens have the role `admin`.
 * - `keepsGrant`: a logout revokes nothing, although the provider could.
 * - `mustBeNamed`: its issuer and metadata do not tell it from other providers.
 * - `twinTokens`: its ID tokens cannot be told from its access tokens.
 */
const ROWS = {
  standard: { imitation: standard, api: { audience: 'orders' }, roles: true },
  adfs: {
    imitation: adfs,
    options: { authorizationParams: { resource: 'urn:orders' } },
    api: { audience: 'urn:orders' },
  },
  apple: {
    imitation: apple,
    options: { scopes: 'openid email', authorizationParams: { response_mode: 'form_post' } },
    keepsGrant: true,
  },
  auth0: { imitation: auth0, options: { audience: 'orders' }, api: { audience: 'orders' } },
  authentik: { imitation: authentik, api: { audience: CLIENT_ID }, roles: true },
  b2c: { imitation: b2c, options: { scopes: ['openid', B2C_API.scope] }, api: { audience: B2C_API.id } },
  cognito: { imitation: cognito, api: { clients: CLIENT_ID }, roles: true },
  dex: {
    imitation: dex,
    options: { scopes: 'openid audience:server:client_id:orders' },
    api: { audience: 'orders' },
    mustBeNamed: true,
    twinTokens: true,
  },
  entra: {
    imitation: entra,
    options: { scopes: 'openid api://orders/use' },
    api: { audience: ORDERS },
    roles: true,
  },
  gitea: { imitation: gitea },
  google: { imitation: google, keepsGrant: true },
  hydra: { imitation: hydra, options: { audience: 'orders' }, api: { audience: 'orders' } },
  keycloak: { imitation: keycloak, api: { audience: 'orders' }, roles: true },
  okta: { imitation: okta, api: { audience: 'api://default' }, roles: true },
  zitadel: { imitation: zitadel, api: { audience: ZITADEL_PROJECT }, roles: true },
};

const RUNS = Object.entries(ROWS).flatMap(([name, row]) => [
  [`${name}, named`, { ...row, profile: name }],
  ...(row.mustBeNamed ? [] : [[`${name}, recognised`, row]]),
]);

describe.each(RUNS)('%s', (_name, { imitation, profile, options, api, roles, keepsGrant, twinTokens }) => {
  async function signedIn() {
    const app = appOn(imitation, { profile, ...options });
    await app.signIn();
    return app;
  }
  async function callAfterExpiry(app) {
    advance(LIFETIME);
    return callApi(await app.session());
  }

  test('a user signs in, and calls an API before and after two refreshes', async () => {
    const app = await signedIn();
    expect((await app.session()).user.sub).toBe('alice');
    const { aud } = await callApi(await app.session());
    expect((await callAfterExpiry(app)).aud).toEqual(aud);
    expect((await callAfterExpiry(app)).aud).toEqual(aud);
    expect(app.provider.issued).toHaveLength(3);
  });

  test('a dead grant ends the session', async () => {
    const app = await signedIn();
    app.provider.endGrants();
    expect((await failure(callAfterExpiry(app))).code).toBe('login_required');
    expect(await app.session()).toBeUndefined();
  });

  test('a wrong secret is provider_rejected, and the session works again once the secret is right', async () => {
    const app = await signedIn();
    const { secret } = app.provider;
    app.provider.secret = 'another-secret';
    expect((await failure(callAfterExpiry(app))).code).toBe('provider_rejected');
    app.provider.secret = secret;
    await callAfterExpiry(app);
  });

  test(`logout ends the session${keepsGrant ? ', and revokes nothing' : ' here and at the provider'}`, async () => {
    const { provider, auth, browser } = await signedIn();
    const cookie = browser.cookies(BASE_URL);
    const page = await browser.go(`${BASE_URL}/auth/logout`, {
      method: 'POST',
      headers: { origin: BASE_URL },
    });
    expect(await auth.getSession(cookie)).toBeUndefined();
    expect(page.text).toBe(provider.metadata.end_session_endpoint ? 'Signed out' : 'Home');
    await auth.close();
    if (keepsGrant || !provider.metadata.revocation_endpoint) expect(provider.revoked).toEqual([]);
    else expect(provider.revoked).toContain(provider.issued[0].refresh_token);
  });

  const ways = [...(twinTokens ? [] : ['jwt']), ...(imitation.introspect ? ['introspect'] : [])];
  describe.each(ways)('an API with accessTokens: %s', (accessTokens) => {
    /** Runs `check` on the tokens of a sign-in, and then on those of a refresh. */
    async function withTokens(check) {
      const app = await signedIn();
      const client = app.client({ accessTokens });
      await check(client, app.provider.issued[0]);
      await callAfterExpiry(app);
      await check(client, app.provider.issued[1]);
    }

    if (api) {
      test('accepts an access token', () =>
        withTokens(async (client, { access_token }) => {
          expect((await client.verifyAccessToken(access_token, api)).client_id).toBe(CLIENT_ID);
        }));
    }

    test('refuses ID tokens and refresh tokens, even for the audience or the client that they name', () =>
      withTokens(async (client, { id_token, refresh_token }) => {
        for (const demands of [api, { audience: CLIENT_ID }, { clients: CLIENT_ID }].filter(Boolean)) {
          const tokens = twinTokens && demands.audience ? [refresh_token] : [id_token, refresh_token];
          for (const token of tokens.filter(Boolean)) {
            expect((await failure(client.verifyAccessToken(token, demands))).code).toBe('invalid_token');
          }
        }
      }));

    if (api) {
      test(`${roles ? 'admits' : 'finds no role for'} an admin, and answers 403 where the role is missing`, () =>
        withTokens(async (client, { access_token }) => {
          const status = (role) => statusFor(client, { ...api, role }, access_token);
          expect(await status('admin')).toBe(roles ? 200 : 403);
          expect(await status(['owner', 'admin'])).toBe(roles ? 200 : 403);
          expect(await status('owner')).toBe(403);
        }));
    }
  });
});

test.each(Object.keys(ROWS).filter((name) => name !== 'standard'))(
  "the options on the manual's page for %s sign in and refresh",
  async (name) => {
    // What the page reads from the environment is the imitation's.
    const given = Object.entries(optionsOn(`docs/providers/${name}.md`)).filter(
      ([, value]) => value !== undefined,
    );
    const options = Object.fromEntries(given);
    expect(options.profile).toBe(name);
    const session = await appOn(ROWS[name].imitation, options).signIn();
    const first = (await session.accessToken()).reveal();
    advance(LIFETIME);
    expect((await session.accessToken()).reveal()).not.toBe(first);
  },
);
