import { decodeJwt } from 'jose';
import { expect, test } from 'vitest';
import { readPage } from '../support/snippets.js';
import { eventually } from '../support/time.js';
import { signedInApp } from './support/app.js';
import { hydraProvider } from './support/hydra.js';
import { keycloakRealm } from './support/keycloak.js';
import { signOutAtProvider } from './support/pages.js';

/** The JSON blocks of a provider's page, for an app at `baseUrl`. */
function documented(name, baseUrl) {
  const page = readPage(`docs/providers/${name}.md`).replaceAll('http://localhost:3000', baseUrl);
  return [...page.matchAll(/^```json\n(.*?)^```$/gms)].map(([, json]) => JSON.parse(json));
}

async function expectWorking(provider, addClient) {
  const app = await signedInApp({ ...provider, addClient }, { user: { groups: ['staff'] } });
  expect(app.issued[0]).toHaveProperty('refresh_token');
  expect(await app.session.userinfo()).toMatchObject({ email: app.user.email, groups: ['staff'] });
  await signOutAtProvider(app.browser, provider);
  await eventually(async () => expect(await app.sessionOf(app.browser)).toBeUndefined());
  return app;
}

test('the set-up in the manual works on Hydra', async () => {
  const hydra = hydraProvider();
  await expectWorking(hydra, async ({ baseUrl }) => {
    const { client_id, client_secret } = await hydra.admin(
      'POST',
      '/clients',
      documented('hydra', baseUrl)[0],
    );
    return { issuer: hydra.issuer, clientId: client_id, clientSecret: client_secret };
  });
});

test('the set-up in the manual works on Keycloak', async () => {
  const realm = await keycloakRealm();
  const { issued } = await expectWorking(realm, async ({ baseUrl }) => {
    const [keycloak, ...mappers] = documented('keycloak', baseUrl);
    await realm.admin('POST', '/clients', { ...keycloak, protocolMappers: mappers });
    return { issuer: realm.issuer, clientId: keycloak.clientId, clientSecret: keycloak.secret };
  });
  expect(decodeJwt(issued[0].access_token).aud).toContain('orders-api');
});
