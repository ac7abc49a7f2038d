import { isDeepStrictEqual } from 'node:util';
import { type Claims, withoutProtocolClaims } from '../../../verify/claims.js';

/** A claim describes the token, or is part of the user's profile, or else may hold roles. */

const TOKEN_CLAIMS = new Set('jti typ at_hash c_hash s_hash rat session_state token_use'.split(' '));

/** OpenID Connect Core 5.1. These describe a person and grant nothing, so an answer that omits one does not remove it. */
const PLAIN_PROFILE =
  `name given_name family_name middle_name nickname preferred_username profile picture website gender birthdate
  zoneinfo locale address updated_at`.split(/\s+/);
const ADDRESSES = ['email', 'phone_number'];
const PROFILE_CLAIMS = new Set([
  ...PLAIN_PROFILE,
  ...ADDRESSES.flatMap((name) => [name, `${name}_verified`]),
]);

export const mayBeRole = (name: string) => !PROFILE_CLAIMS.has(name) && !TOKEN_CLAIMS.has(name);

/** The names of the claims in any of these that are about the user, and not about a token. */
export const namesIn = (...sets: (object | undefined)[]) =>
  Object.keys(withoutProtocolClaims(Object.assign({}, ...sets))).filter((name) => !TOKEN_CLAIMS.has(name));

export const roleNamesIn = (...sets: (object | undefined)[]) => namesIn(...sets).filter(mayBeRole);

/** An object with these names, less those for which `valueFor` gives `undefined`. */
export function byName<Value>(names: string[], valueFor: (name: string) => Value | undefined) {
  const entries = names.map((name) => [name, valueFor(name)] as const);
  return Object.fromEntries(entries.filter(([, value]) => value !== undefined)) as Record<string, Value>;
}

export const pick = <Value>(from: Record<string, Value>, names: string[]) =>
  byName(names, (name) => from[name]);

export const roleClaimsOf = (claims: Claims) => pick(claims, roleNamesIn(claims));

/**
 * The user's profile claims after an answer: it sets those that it gives differently than the same source's `previous`
 * answer did. An address and its `_verified` flag are one value, so no address gets the flag of another.
 */
export function profileAfter(user: Claims, answer: Claims, previous: Claims = {}): Claims {
  const isNew = (name: string) =>
    answer[name] !== undefined && !isDeepStrictEqual(answer[name], previous[name]);
  const profile = byName([...PROFILE_CLAIMS], (name) => (isNew(name) ? answer : user)[name]);
  for (const address of ADDRESSES) {
    const flag = `${address}_verified`;
    if (!isNew(address) && !isNew(flag)) continue;
    // A flag that comes without its address may be about another.
    if (answer[address] === undefined) profile[flag] = answer[flag] && user[flag];
    else if (answer[address] !== user[address])
      Object.assign(profile, { [address]: answer[address], [flag]: answer[flag] });
    else profile[flag] = answer[flag] ?? user[flag];
  }
  return profile;
}
