import type { Vendor } from '../profile.js';
import { matches, namesOtherKind, rolesIn, saysDeadGrant } from '../rules.js';

/** Authentik. From its source and documentation. No server was run. */
export const authentik: Vendor = {
  name: 'authentik',
  isMetadata: ({ authorization_endpoint, token_endpoint }) =>
    matches(authorization_endpoint, /\/application\/o\/authorize\/$/) &&
    matches(token_endpoint, /\/application\/o\/token\/$/),
  offlineAccess: 'always',
  refreshTokenHint: 'Add the scope mapping for "offline_access" to the provider in Authentik.',
  refreshKeepsScopes: ['offline_access'],
  isDeadGrant: saysDeadGrant,
  // An access token is the ID token's claims with these two added.
  isAccessJwt: ({ azp, uid }) => azp !== undefined && uid !== undefined,
  // Introspection names no kind, and repeats the claims of the ID token that is kept with a refresh token.
  kindOf(fields) {
    const isIdToken =
      fields.at_hash != null || (fields.nonce != null && (fields.azp ?? fields.scope) === undefined);
    return isIdToken || namesOtherKind(fields) ? 'other' : 'access';
  },
  accessTokenRoles: rolesIn('roles', 'groups'),
};
