import { CLIENT_ID } from '../imitation-server.js';

/** With `DISABLE_QUERY_AUTH_TOKEN`. The interop tests run the real one. */
export const gitea = {
  issuer: 'https://git.example',
  metadata: {
    authorization_endpoint: 'login/oauth/authorize',
    token_endpoint: 'login/oauth/access_token',
    jwks_uri: 'login/oauth/keys',
    userinfo_endpoint: 'login/oauth/userinfo',
    introspection_endpoint: 'login/oauth/introspect',
    scopes_supported: ['openid', 'profile', 'email', 'groups'],
  },
  deadGrant: [400, 'unauthorized_client', 'unable to parse refresh token'],
  wrongSecret: [400, 'unauthorized_client', 'invalid client secret'],
  secretMethods: { introspection: 'basic' },
  givesRefreshToken: () => true,
  idToken: ({ grant }) => ({ nonce: grant.query.nonce }),
  accessToken: ({ jti }) => ({ iss: undefined, gnt: jti, tt: 0 }),
  refreshToken: ({ jti }) => ({ gnt: jti, tt: 1 }),
  introspect: ({ kind, scope }) => kind !== 'id' && { scope, aud: [CLIENT_ID] },
};
