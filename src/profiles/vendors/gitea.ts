import type { Vendor } from '../profile.js';
import { matches, saysDeadGrant } from '../rules.js';

/** Its `unauthorized_client` is also the code of a wrong secret, so only the words tell. The last is about a code. */
const DEAD = /^(unable to parse refresh token|token was already used|client is not authorized)$/;
/** What Gitea shows, in any language, to a user who may not sign in. The title is the English one. */
const BANNED_PAGE = /class="page-content user activate"|<title>Sign-In Prohibited\b/;

/** Gitea. Observed on 1.25.5. */
export const gitea: Vendor = {
  name: 'gitea',
  isMetadata: ({ token_endpoint, jwks_uri }) =>
    matches(token_endpoint, /\/login\/oauth\/access_token$/) && matches(jwks_uri, /\/login\/oauth\/keys$/),
  // It gives refresh tokens unasked.
  offlineAccess: 'never',
  isDeadGrant: (refusal) =>
    saysDeadGrant(refusal) || (refusal.code === 'unauthorized_client' && DEAD.test(refusal.description)),
  fixFor: ({ description }) =>
    description === 'unexpected redirect URI' ? 'Register the redirect URI at Gitea.' : undefined,
  // It takes the token in an introspection's form for the caller's own. Only its 401 for the client has a challenge.
  refusesToken: ({ status, text, hasChallenge }) =>
    status === 401
      ? !hasChallenge && !text.startsWith('<')
      : status === 200 && text.startsWith('<') && BANNED_PAGE.test(text),
  // A user has one grant for each client, whose ID tokens all have the nonce of the latest sign-in.
  sharesNonce: true,
  claimsFrom: 'userinfo',
};
