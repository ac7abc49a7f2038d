import { asList } from '../../transport/spelling.js';
import type { Vendor } from '../profile.js';
import { hasIdTokenClaims, matches, saysDeadGrant } from '../rules.js';

/** Auth0. From its documentation and public bug reports. The service was not run. */
export const auth0: Vendor = {
  name: 'auth0',
  issuer: /^https:\/\/([\w-]+\.)+auth0\.com$/,
  // For a custom domain.
  isMetadata: ({ mfa_challenge_endpoint, token_endpoint }) =>
    matches(mfa_challenge_endpoint, /\/mfa\/challenge$/) && matches(token_endpoint, /\/oauth\/token$/),
  offlineAccess: 'always',
  refreshTokenHint: 'In Auth0, turn on "Allow Offline Access" for the API that "audience" names.',
  // A wrong secret is `access_denied` too, with 401.
  isDeadGrant: (refusal) =>
    saysDeadGrant(refusal) ||
    refusal.code === 'mfa_required' ||
    (refusal.status !== 401 &&
      /^(access_denied|unauthorized)$/.test(refusal.code) &&
      /\b(user|account)\b/i.test(refusal.description)),
  // An ID token's audience holds the client that it names.
  isAccessJwt: (claims) =>
    typeof claims.azp === 'string' && !asList(claims.aud)?.includes(claims.azp) && !hasIdTokenClaims(claims),
};
