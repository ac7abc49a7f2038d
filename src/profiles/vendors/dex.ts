import type { Vendor } from '../profile.js';
import { namesOtherKind, rolesIn, saysDeadGrant } from '../rules.js';

/** Dex. From its source. No server was run. Its metadata has no sure sign, so it must be named. */
export const dex: Vendor = {
  name: 'dex',
  offlineAccess: 'always',
  isDeadGrant: (refusal) =>
    saysDeadGrant(refusal) ||
    (refusal.code === 'invalid_request' &&
      /^refresh token (is invalid|(has )?expired)/i.test(refusal.description)),
  // Its access tokens have the shape of its ID tokens, and introspection calls both access tokens.
  kindOf: (fields) => (namesOtherKind(fields) ? 'other' : undefined),
  accessTokenRoles: rolesIn('roles', 'groups'),
  // Userinfo repeats the claims of the access token.
  claimsFrom: 'id_token',
};
