import { isObject } from '../support/schema.js';
import { asList, asText } from '../transport/spelling.js';
import type { Fields, Refusal } from './profile.js';

/** What the specifications say, for profiles to build on. */

/** RFC 6749, 5.2, and the errors of OpenID Connect Core 3.1.2.6 that only a new sign-in can mend. */
const NEEDS_SIGN_IN = ['invalid_grant', 'interaction_required', 'login_required', 'consent_required'];

/** OpenID Connect's own scopes, which belong to no API. */
export const OPENID_SCOPES = ['openid', 'profile', 'email', 'offline_access'];

export const saysDeadGrant = ({ code }: Refusal) => NEEDS_SIGN_IN.includes(code);

export const hasIdTokenClaims = ({ nonce, at_hash, c_hash }: Fields) =>
  (nonce ?? at_hash ?? c_hash) !== undefined;

const kindNames = ({ token_use, token_type, typ }: Fields) =>
  [token_use, token_type, typ].map((kind) => asText(kind) ?? '');

export const namesOtherKind = (fields: Fields) =>
  kindNames(fields).some((kind) => /refresh|offline|logout|(^|:)id(.?token)?$/i.test(kind));

export const namesAccessToken = (fields: Fields) =>
  kindNames(fields).some((kind) => /bearer|dpop|access/i.test(kind));

/** RFC 8693, 2.2.2: a dead `subject_token` is `invalid_request`, like any other fault of the request. */
export const saysDeadSubject = (refusal: Refusal) =>
  saysDeadGrant(refusal) ||
  (refusal.code === 'invalid_request' && /subject_token\b/.test(refusal.description));

/** For scopes that are asked for under their API's address, as in `api://notes/read`, which tokens leave out. */
export const withoutApiAddress = (scope: string) =>
  scope.includes('://') ? scope.slice(scope.lastIndexOf('/') + 1) : scope;

export const matches = (value: unknown, pattern: RegExp) => typeof value === 'string' && pattern.test(value);

/** Reads roles from the first of these claims that is there. A list of names is a path. One string is one role. */
export function rolesIn(...places: (string | string[])[]): (claims: Fields) => string[] {
  const paths = places.map((place) => [place].flat());
  return (claims) => {
    for (const path of paths) {
      const value = path.reduce<unknown>(
        (inner, name) => (isObject(inner) ? inner[name] : undefined),
        claims,
      );
      if (value != null) return asList(value)?.filter(Boolean) ?? [];
    }
    return [];
  };
}
