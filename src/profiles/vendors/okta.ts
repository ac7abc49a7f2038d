import { asList } from '../../transport/spelling.js';
import type { Vendor } from '../profile.js';
import { hasIdTokenClaims, rolesIn, saysDeadGrant, saysDeadSubject } from '../rules.js';
import { standard } from '../standard.js';

/** Okta. From its documentation. The service was not run. */
export const okta: Vendor = {
  name: 'okta',
  issuer: /^https:\/\/[\w-]+\.(okta|oktapreview|okta-emea|okta-gov)\.com(\/|$)/,
  offlineAccess: 'always',
  refreshTokenHint: 'In Okta, turn on the grant type "Refresh Token" for the app.',
  isDeadGrant: saysDeadGrant,
  // Of a custom authorization server. Those of the org server are for Okta's own APIs.
  isAccessJwt: (claims) => (claims.cid ?? claims.scp) !== undefined && !hasIdTokenClaims(claims),
  // Introspection calls a refresh token Bearer too, but gives it no audience.
  kindOf: (fields) => (asList(fields.aud)?.length ? standard.kindOf(fields) : 'other'),
  accessTokenRoles: rolesIn('roles', 'groups'),
  userRoles: rolesIn('groups', 'roles'),
  isDeadSubject: saysDeadSubject,
  logoutWithoutHint: 'fails',
};
