import { CLIENT_ID } from '../imitation-server.js';

/** A custom authorization server, with a `groups` claim for both tokens. */
export const okta = {
  issuer: 'https://shop.okta.com/oauth2/default',
  metadata: {
    authorization_endpoint: 'v1/authorize',
    token_endpoint: 'v1/token',
    jwks_uri: 'v1/keys',
    userinfo_endpoint: 'v1/userinfo',
    introspection_endpoint: 'v1/introspect',
    revocation_endpoint: 'v1/revoke',
    end_session_endpoint: 'v1/logout',
    registration_endpoint: '../v1/clients',
    scopes_supported: ['openid', 'profile', 'email', 'address', 'phone', 'offline_access'],
  },
  secretMethods: { token: 'basic', revocation: 'basic' },
  deadGrant: [400, 'invalid_grant', 'The refresh token is invalid or expired.'],
  wrongSecret: [401, 'invalid_client', 'The client secret is invalid.'],
  rotates: false,
  idToken: ({ at_hash, jti }) => ({ ver: 1, jti: `ID.${jti}`, idp: '00o1', at_hash, groups: ['admin'] }),
  accessTokenHeader: { typ: undefined },
  accessToken: ({ scopes, jti }) => ({
    ver: 1,
    jti: `AT.${jti}`,
    aud: 'api://default',
    cid: CLIENT_ID,
    uid: '00u1',
    scp: scopes,
    groups: ['admin'],
  }),
  /** It calls every token Bearer. A refresh token has no audience. */
  introspect: ({ claims, scope }) => ({ ...claims, client_id: CLIENT_ID, scope, token_type: 'Bearer' }),
};
