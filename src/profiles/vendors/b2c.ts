import type { Vendor } from '../profile.js';
import { matches, saysDeadGrant, withoutApiAddress } from '../rules.js';

/** Azure AD B2C. From Microsoft's documentation. The service was not run. */
export const b2c: Vendor = {
  name: 'b2c',
  issuer: /^https:\/\/[\w-]+\.b2clogin\.(com|cn)\//,
  // For a custom domain: the policy is in the address.
  isMetadata: ({ token_endpoint }) =>
    matches(token_endpoint, /\/b2c_1a?_[^/]+\/oauth2\/v2\.0\/token$|\/oauth2\/v2\.0\/token\?p=b2c_1/i),
  // Its metadata lists only `openid`.
  offlineAccess: 'always',
  isDeadGrant: saysDeadGrant,
  // Its ID tokens name no client in `azp`. An access token repeats the sign-in's nonce.
  isAccessJwt: (claims) =>
    claims.azp !== undefined && (claims.scp !== undefined || claims.azpacr !== undefined),
  scopeInToken: withoutApiAddress,
  claimsFrom: 'id_token',
};
