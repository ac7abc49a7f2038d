import type { Vendor } from '../profile.js';
import { hasIdTokenClaims, matches, OPENID_SCOPES, saysDeadGrant, withoutApiAddress } from '../rules.js';

/** Microsoft Entra ID. From Microsoft's documentation and public bug reports. The service was not run. */
export const entra: Vendor = {
  name: 'entra',
  issuer:
    /^https:\/\/(login\.(microsoftonline\.(com|us)|partner\.microsoftonline\.cn)|sts\.windows\.net|[\w-]+\.ciamlogin\.com)\/(?!te\/|tfp\/)/,
  isMetadata: ({ issuer, cloud_instance_name, msgraph_host }) =>
    matches(issuer, /\/\{tenantid\}/) || (cloud_instance_name !== undefined && msgraph_host !== undefined),
  unknownKeyHint:
    'if the app has a signing key of its own, add /.well-known/openid-configuration?appid=<client id> to "issuer"',
  // All tenants share one key set, in which a key's `issuer` is a template or names one tenant.
  keyFits: ({ issuer }, { iss, tid }) =>
    typeof issuer !== 'string' ||
    issuer === iss ||
    issuer.split('/').some((part) => part === '{tenantid}' || (part !== '' && part === tid)),

  offlineAccess: 'always',
  // AADSTS70011: `.default` cannot stand beside another API scope. That API's refresh still asks for it.
  signInScopes: (scopes) =>
    scopes.filter((scope) => !OPENID_SCOPES.includes(scope)).length > 1
      ? scopes.filter((scope) => !scope.endsWith('/.default'))
      : scopes,
  // AADSTS90009: without them, a client that is its own API is refused.
  refreshRepeatsScopes: true,
  // Its `invalid_request` is always the caller's fault, whatever the words.
  isDeadGrant: saysDeadGrant,
  sendsClaimsChallenges: true,

  // An ID token may have the same `aud` and `roles`, and has none of these. A token for an app alone has no `scp`.
  isAccessJwt: (claims) =>
    !hasIdTokenClaims(claims) &&
    ((claims.scp ?? claims.azp ?? claims.azpacr ?? claims.appid) !== undefined || claims.idtyp === 'app'),
  scopeInToken: withoutApiAddress,
  // Userinfo has no roles, and refuses a token that is for the app's own API.
  claimsFrom: 'id_token',

  exchangeGrant: 'on-behalf-of',
  // AADSTS65001: the API has not been given consent, which no caller can mend.
  isDeadSubject: (refusal) => saysDeadGrant(refusal) && !refusal.description.startsWith('AADSTS65001'),
};
