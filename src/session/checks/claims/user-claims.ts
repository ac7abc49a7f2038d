import { isDeepStrictEqual } from 'node:util';
import type { IdToken } from '../../../tokens/tokens.js';
import type { Claims, IdTokenClaims } from '../../../verify/claims.js';
import { peekClaims } from '../../../verify/id-token.js';
import type { SessionRecord } from '../../records/format.js';
import { byName, mayBeRole, namesIn, pick, profileAfter } from './kinds.js';

/** How a record holds the user's claims: as its ID token, and the differences from that. */

/** With the facts of the sign-in as they were then. */
export function userClaims({
  idToken,
  userinfo,
  kept,
  changed,
  signIn,
}: SessionRecord): Claims & IdTokenClaims {
  let claims = peekClaims(idToken);
  if (userinfo || kept || changed) {
    const filled = Object.entries(userinfo ?? {}).filter(([name]) => claims[name] == null);
    const changes = Object.entries(changed ?? {}).map(([name, { value }]) => [name, value]);
    const all = Object.entries({ ...claims, ...Object.fromEntries([...filled, ...changes]) });
    // A new address does not inherit the old one's verification.
    const standIns = Object.entries(kept ?? {}).filter(
      ([name]) => !(name.endsWith('_verified') && changed?.[name]),
    );
    claims = Object.fromEntries([...standIns, ...all.filter(([, value]) => value !== undefined)]);
  }
  if (signIn.sid !== undefined) claims.sid = signIn.sid;
  for (const name of ['auth_time', 'acr', 'amr'] as const) {
    if (signIn[name] !== undefined) claims[name] = signIn[name];
    else if (name in claims) delete claims[name];
  }
  return claims as Claims & IdTokenClaims;
}

/** The ID token's claims, with its gaps filled by `mergeUserinfo`. */
export const tokenClaims = (record: SessionRecord) =>
  userClaims({ ...record, kept: undefined, changed: undefined });

/** The record whose user has exactly these claims. The `pinned` ones are written even where the ID token agrees. */
export function withClaims(record: SessionRecord, claims: Claims, pinned: string[] = []): SessionRecord {
  const base = tokenClaims(record);
  const differing = namesIn(base, claims).filter((name) => !isDeepStrictEqual(base[name], claims[name]));
  const isGap = (name: string) => base[name] === undefined && !mayBeRole(name);
  const [gaps, changes] = [differing.filter(isGap), [...pinned, ...differing.filter((name) => !isGap(name))]];
  return {
    ...record,
    kept: gaps.length > 0 ? pick(claims, gaps) : undefined,
    changed: changes.length > 0 ? byName(changes, (name) => ({ value: claims[name] })) : undefined,
  };
}

/** A new session's record, with `mergeUserinfo`. An address and its flag come from the same source. */
export function withGapsFilled(record: SessionRecord, userinfo: Claims): SessionRecord {
  const [merged, token] = [{ ...record, userinfo }, peekClaims(record.idToken)];
  const given = byName(namesIn(token), (name) => token[name] ?? undefined);
  const profile = profileAfter(userinfo, given);
  return withClaims(merged, { ...userClaims(merged), ...profile });
}

/** Once an ID token has given a claim that may hold roles, what `mergeUserinfo` added no longer stands in for it. */
export function withNewToken(record: SessionRecord, idToken: IdToken): SessionRecord {
  const { userinfo } = record;
  const [before, after] = [peekClaims(record.idToken), peekClaims(idToken)];
  const isGap = (name: string) => !mayBeRole(name) || (before[name] ?? after[name]) == null;
  return { ...record, idToken, userinfo: userinfo && pick(userinfo, Object.keys(userinfo).filter(isGap)) };
}
