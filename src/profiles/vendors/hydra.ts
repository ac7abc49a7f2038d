import type { Vendor } from '../profile.js';
import { hasIdTokenClaims, matches, rolesIn, saysDeadGrant } from '../rules.js';

/** Ory Hydra. Observed on 2.3.0. `token_inactive` is from the source of earlier versions. */
export const hydra: Vendor = {
  name: 'hydra',
  // `userinfo_signed_response_alg` is a setting of a client, which only Hydra also puts in its metadata.
  isMetadata: ({ end_session_endpoint, userinfo_signed_response_alg }) =>
    matches(end_session_endpoint, /\/oauth2\/sessions\/logout$/) &&
    userinfo_signed_response_alg !== undefined,
  offlineAccess: 'always',
  // Every token of a grant has all of its scopes, and the audience that the sign-in asked for.
  refreshNarrows: false,
  isDeadGrant: (refusal) =>
    saysDeadGrant(refusal) ||
    ['token_inactive', 'token_expired', 'scope_not_granted'].includes(refusal.code) ||
    (refusal.code === 'invalid_request' && /refresh token/i.test(refusal.description)),
  // With its `jwt` strategy.
  isAccessJwt: (claims) =>
    claims.scp !== undefined && claims.client_id !== undefined && !hasIdTokenClaims(claims),
  // What the consent app adds is under `ext`.
  accessTokenRoles: rolesIn('roles', ['ext', 'roles']),
};
