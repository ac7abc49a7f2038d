import { CLIENT_ID } from '../imitation-server.js';
import { standard } from './standard.js';

/** Providers that have no profile, as far as their tokens go. */

const plain = { ...standard, accessTokenHeader: undefined, accessToken: undefined };

/** It calls a refresh token a Bearer token, unless it is asked about an access token. */
export const betterAuth = {
  ...plain,
  introspect: ({ kind, scope }, { token_type_hint }) =>
    (kind === 'access' || (kind === 'refresh' && token_type_hint !== 'access_token')) && {
      client_id: CLIENT_ID,
      token_type: 'Bearer',
      scope,
    },
};

/** Spring Authorization Server. The ID token of a refresh has no nonce. */
export const spring = {
  ...plain,
  idToken: ({ jti }) => ({ azp: CLIENT_ID, jti }),
  accessToken: ({ scopes, jti }) => ({ aud: CLIENT_ID, scope: scopes, jti }),
  introspect: ({ kind, claims, scope }) => ({
    ...claims,
    client_id: CLIENT_ID,
    ...(kind === 'access' && { scope, token_type: 'Bearer' }),
  }),
};
