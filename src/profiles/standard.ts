import { asList, asText } from '../transport/spelling.js';
import type { Fields, Profile, Refusal, TokenKind } from './profile.js';
import { hasIdTokenClaims, matches, namesAccessToken, namesOtherKind, rolesIn } from './rules.js';

/**
 * The profile of a provider that we do not know, and so the one place where Lanyard guesses. Each guess covers what
 * several providers have been seen to do. An app replaces them with `profile`, `isAccessToken` or `isDeadGrant`.
 */

/** Only these codes end a session. An error that we do not know must not sign anyone out. */
const DEAD_GRANT = new Set([
  'invalid_scope',
  'invalid_token',
  'invalid_refresh_token',
  'bad_refresh_token',
  'expired_token',
  'token_expired',
  'token_inactive',
  'scope_not_granted',
  'account_selection_required',
  'consent_required',
  'interaction_required',
  'login_required',
  'mfa_required',
]);

/** Providers use `invalid_request` and `access_denied` for anything, so only their words tell whose fault it is. */
const ABOUT_CLIENT = /client[ _]?(secret|assertion|credential|auth)|client[ _]?id\b(?!.* (token|issuance))/i;
const ABOUT_SET_UP = /grant[ _]type|dpop|missing|required|not (enabled|configured|supported)/i;
const ABOUT_GRANT = /token(?![ _](endpoint|request))|\b(code|grant|session|user|account)\b/i;

const blamesGrant = (words: string) =>
  ABOUT_GRANT.test(words) && !ABOUT_CLIENT.test(words) && !ABOUT_SET_UP.test(words);

function isDeadGrant({ status, code, description, text }: Refusal): boolean {
  // Glewlwyd answers a dead grant with an empty 400.
  if (status === 400 && text === '') return true;
  if (code === 'invalid_grant') return true;
  // LemonLDAP gives no reason.
  if (code === 'invalid_request') return status === 400 && (!description || blamesGrant(description));
  if (code === 'access_denied') return status !== 401 && blamesGrant(description);
  // "The client is not allowed" is about a scope that the operator has taken from the client, and not about the grant.
  return (
    DEAD_GRANT.has(code) && !ABOUT_CLIENT.test(description) && !/client is not allowed/i.test(description)
  );
}

const ACCESS = /^access(_token)?$/;

/** A token must show that it is an access token, in a way that no known provider's ID tokens do. */
function isAccessJwt(claims: Fields): boolean {
  if (claims.typ !== undefined) return matches(claims.typ, /^(bearer|dpop)$/i);
  if (claims.token_use !== undefined) return matches(claims.token_use, ACCESS);
  if (hasIdTokenClaims(claims)) return false;
  if (asList(claims.scp) || (claims.appid ?? claims.azpacr) !== undefined || claims.idtyp === 'app')
    return true;
  // An ID token's audience holds the client that it names.
  const client = asText(claims.client_id ?? claims.azp ?? claims.cid);
  return (
    client !== undefined &&
    !asList(claims.aud)?.includes(client) &&
    (claims.scope ?? claims.gty ?? claims.tid) !== undefined
  );
}

function kindOf(fields: Fields): TokenKind {
  const { token_use, tt, at_hash, c_hash, nonce, azp, aud, scope, scp } = fields;
  if (namesOtherKind(fields) || (token_use != null && !matches(token_use, ACCESS))) return 'other';
  // `tt` is how Gitea marks a refresh token. No access token holds its own hash.
  if (tt === 1 || at_hash || c_hash) return 'other';
  // Some access tokens repeat the nonce, so their name counts first.
  if (namesAccessToken(fields)) return 'access';
  // The ID token of a refresh may have no nonce. It is for the client that it names, and grants no scope.
  const isForItsClient = asList(aud)?.some((each) => each === azp) && (scope ?? scp) == null;
  return nonce || isForItsClient ? 'other' : undefined;
}

export const standard: Profile = {
  name: 'standard',
  keyFits: () => true,

  offlineAccess: 'if listed',
  refreshTokenParams: {},
  signInScopes: (scopes) => scopes,
  expiredFormErrors: ['authentication_expired'],

  refreshRepeatsScopes: false,
  refreshKeepsScopes: [],
  refreshNarrows: true,
  isDeadGrant,
  blamesClient: ABOUT_CLIENT,
  sendsClaimsChallenges: false,
  sharesNonce: false,

  isAccessJwt,
  kindOf,
  // What oidc-provider's introspection says of any JWT.
  refusesToken: ({ status, code }) => status === 400 && code === 'unsupported_token_type',
  scopeInToken: (scope) => scope,
  accessTokenRoles: rolesIn('roles'),

  userRoles: rolesIn('roles', 'groups'),
  claimsFrom: 'both',
  userinfoTakesAll: false,
  fromUserinfo: (claims) => claims,
  isAtUserinfo: () => true,
  hasRolesByDefault: false,

  exchangeGrant: 'token-exchange',

  revokesAtLogout: true,
  logoutWithoutHint: 'refuses a redirect',
};
