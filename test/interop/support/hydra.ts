import { randomUUID } from 'node:crypto';
import { inject } from 'vitest';
import { signingKey } from '../servers/hydra.js';
import { callJson } from './json.js';
import { routeOf } from './routes.js';
import { newUser } from './users.js';

const lifespans = (seconds) =>
  Object.fromEntries(
    ['authorization_code', 'refresh_token', 'client_credentials'].map((grant) => [
      `${grant}_grant_access_token_lifespan`,
      `${seconds}s`,
    ]),
  );

/**
 * The run's Hydra, or one from `startHydra`, with the members that `keycloakRealm` has. Hydra has no realms:
 * tests stay apart because every client and user has a name of its own.
 */
export function hydraProvider({ issuer, adminUrl, pagesUrl } = inject('hydra')) {
  const admin = (method, path, body?) => callJson(method, `${adminUrl}/admin${path}`, body);
  const saveUser = (user) => callJson('PUT', `${pagesUrl}/users/${user.sub}`, user);

  return {
    issuer,
    admin,

    /**
     * Gives options for `createAuth`. `name` is the app's name for one of several providers, and `logoutBy` is
     * `backchannel`, `frontchannel` or `none`. `native` is laid over the client, in Hydra's own words.
     */
    async addClient({
      baseUrl,
      name,
      logoutBy = 'backchannel',
      isPublic,
      jwk,
      audience = [],
      accessTokenTtl,
      native,
    } = {}) {
      const route = routeOf(baseUrl, name);
      const { client_id, client_secret } = await admin('POST', '/clients', {
        grant_types: ['authorization_code', 'refresh_token', ...(isPublic ? [] : ['client_credentials'])],
        scope: 'openid profile email offline_access groups orders.read',
        audience,
        ...(baseUrl && {
          redirect_uris: [route('callback')],
          post_logout_redirect_uris: [`${baseUrl}/bye`],
          ...(logoutBy !== 'none' && { [`${logoutBy}_logout_uri`]: route(`${logoutBy}-logout`) }),
        }),
        ...(isPublic && { token_endpoint_auth_method: 'none' }),
        ...(jwk && {
          token_endpoint_auth_method: 'private_key_jwt',
          token_endpoint_auth_signing_alg: jwk.alg,
          jwks: { keys: [jwk] },
        }),
        ...(accessTokenTtl && lifespans(accessTokenTtl)),
        ...native,
      });
      return {
        issuer,
        clientId: client_id,
        clientSecret: isPublic || jwk ? undefined : client_secret,
        endpoints: { introspection_endpoint: `${adminUrl}/admin/oauth2/introspect` },
      };
    },
    setAccessTokenTtl: ({ clientId }, seconds) =>
      admin('PUT', `/clients/${clientId}/lifespans`, lifespans(seconds)),

    async addUser({ groups = [], ...claims } = {}) {
      const { username, password, email, name } = newUser();
      const all = { name, email, email_verified: true, groups, ...claims };
      return { ...(await saveUser({ sub: randomUUID(), username, password, claims: all })), email, name };
    },
    /** Hydra shows the change from the next sign-in, even at userinfo. */
    setGroups: (user, groups) => saveUser({ ...user, claims: { ...user.claims, groups } }),
    revokeGrants: ({ sub }) => admin('DELETE', `/oauth2/auth/sessions/consent?subject=${sub}&all=true`),
    /** As an administrator. Hydra reports a logout only when it is given the `sid`. */
    endSession: (sid) => admin('DELETE', `/oauth2/auth/sessions/login?sid=${sid}`),

    /**
     * Signs with a new key from now on, and gives its `kid`. The old keys stay published. It affects every grant on
     * the server, so use a Hydra of the test's own.
     */
    async rotateKeys() {
      const key = signingKey();
      await admin('PUT', `/keys/hydra.openid.id-token/${key.kid}`, key);
      return key.kid;
    },
  };
}
