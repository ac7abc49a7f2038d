import type { Vendor } from '../profile.js';
import { matches, rolesIn, saysDeadGrant } from '../rules.js';

const WRONG_HOST = /^invalid token issuer/i;
const SET_HOSTNAME =
  'Keycloak takes its issuer from the address that it is called at, unless KC_HOSTNAME is set to its public URL.';

/** Keycloak. Observed on 26.7.3. */
export const keycloak: Vendor = {
  name: 'keycloak',
  isMetadata: ({ authorization_endpoint, token_endpoint }) =>
    [authorization_endpoint, token_endpoint].some((url) => matches(url, /\/protocol\/openid-connect\//)),
  issuerHint: SET_HOSTNAME,
  // It gives refresh tokens unasked.
  offlineAccess: 'never',
  offlineAccessWarning:
    'On Keycloak, the scope "offline_access" removes the user\'s session there: no single sign-on, and a logout at ' +
    'Keycloak never reaches this app. Leave it out of "scopes", and set refreshTokens: true.',
  isDeadGrant: (refusal) => saysDeadGrant(refusal) && !WRONG_HOST.test(refusal.description),
  fixFor: ({ description }) => (WRONG_HOST.test(description) ? SET_HOSTNAME : undefined),
  isAccessJwt: ({ typ }) => matches(typ, /^(bearer|dpop)$/i),
  accessTokenRoles: rolesIn(['realm_access', 'roles'], 'roles'),
  // The scope `microprofile-jwt` puts realm roles in `groups`. The others need a mapper.
  userRoles: rolesIn('roles', 'groups', ['realm_access', 'roles']),
  // A missing audience mapper is `invalid_request` too, with the audience's name in the text.
  isDeadSubject: ({ code, description }) =>
    code === 'invalid_token' ||
    /^(invalid token|client is not within the token audience)$/i.test(description),
  logoutWithoutHint: 'works',
};
