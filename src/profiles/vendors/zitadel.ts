import { isObject } from '../../support/schema.js';
import type { Fields, Vendor } from '../profile.js';
import { hasIdTokenClaims, matches, saysDeadGrant, saysDeadSubject } from '../rules.js';

const isEmpty = (value: unknown) =>
  value == null || (typeof value === 'object' && Object.keys(value).length === 0);

/** An object, from each role to the organisations that have granted it. */
function roles({ 'urn:zitadel:iam:org:project:roles': granted }: Fields): string[] {
  return isObject(granted) ? Object.keys(granted).filter((role) => !isEmpty(granted[role])) : [];
}

/** Zitadel. From its source and documentation. No server was run. */
export const zitadel: Vendor = {
  name: 'zitadel',
  issuer: /^https:\/\/([\w-]+\.)+zitadel\.cloud$/,
  isMetadata: ({ token_endpoint, end_session_endpoint }) =>
    matches(token_endpoint, /\/oauth\/v2\/token$/) &&
    matches(end_session_endpoint, /\/oidc\/v1\/end_session$/),
  offlineAccess: 'always',
  // Every internal error is `invalid_request`, with its key as the description.
  isDeadGrant: (refusal) =>
    saysDeadGrant(refusal) ||
    (refusal.code === 'invalid_request' &&
      /RefreshToken\.?(Invalid|NotFound)|Errors\.User\.NotActive/.test(refusal.description)),
  // Its ID tokens have `azp` and `at_hash`, and may have `client_id` too.
  isAccessJwt: (claims) =>
    claims.client_id !== undefined &&
    claims.jti !== undefined &&
    claims.azp === undefined &&
    !hasIdTokenClaims(claims),
  accessTokenRoles: roles,
  userRoles: roles,
  isDeadSubject: saysDeadSubject,
};
