import { createClient } from 'lanyard-oidc';
import { expect, inject, test } from 'vitest';
import { statusFor } from '../profiles/app.js';
import { advance } from '../support/time.js';
import { signedInApp } from './support/app.js';
import { giteaProvider } from './support/gitea.js';
import { hydraProvider } from './support/hydra.js';
import { keycloakRealm } from './support/keycloak.js';

/** The client's id is also an audience of its access tokens, so that only their kind tells the three tokens apart. */
const ownAudience = (id, native) => ({
  client: { audience: [id, 'orders'], native },
  options: { audience: [id, 'orders'] },
});

test.each([
  ['Hydra', hydraProvider, (id) => ownAudience(id, { client_id: id }), 3],
  [
    'Hydra with JWTs',
    hydraProvider,
    (id) => ownAudience(id, { client_id: id, access_token_strategy: 'jwt' }),
    6,
  ],
  ['Keycloak', keycloakRealm, (id) => ownAudience(id, { clientId: id }), 6],
  ['Gitea', giteaProvider, () => ({}), 1],
  ['strict Gitea', () => giteaProvider(inject('strictGitea')), () => ({}), 1],
])(
  'on %s, each guard that takes the access token refuses the ID token and the refresh token',
  async (_name, makeProvider, settings, accepting) => {
    const { client, options } = settings(crypto.randomUUID());
    const { registered, issued, session } = await signedInApp(await makeProvider(), {
      client,
      options: { ...options, clockTolerance: 3600 },
    });
    const { clientId } = registered;
    const guards = ['introspect', 'jwt'].flatMap((accessTokens) =>
      [{ audience: clientId }, { audience: 'orders' }, { clients: clientId }].map((demands) => ({
        accessTokens,
        demands,
      })),
    );

    async function expectOnlyAccessTokens({ access_token, refresh_token, id_token }) {
      const rows = [];
      for (const { accessTokens, demands } of guards) {
        const api = createClient({ ...registered, accessTokens });
        rows.push(
          await Promise.all(
            [access_token, refresh_token, id_token].map((token) => statusFor(api, demands, token)),
          ),
        );
      }
      expect(rows.filter(([access]) => access === 200)).toHaveLength(accepting);
      expect(rows.map(([, ...others]) => others)).toEqual(guards.map(() => [401, 401]));
    }
    await expectOnlyAccessTokens(issued[0]);
    advance(3601);
    await session.accessToken();
    advance(-3601);
    await expectOnlyAccessTokens(issued[1]);
  },
);
