import { hasCode, type LanyardError } from '../../../errors.js';
import type { WarnOnce } from '../../../events.js';
import type { Profile } from '../../../profiles/profile.js';
import type { Schema } from '../../../support/schema.js';
import type { Claims } from '../../../verify/claims.js';
import { applyClaimsSchema, peekClaims } from '../../../verify/id-token.js';
import type { FailedCheck } from '../../../verify/trust.js';
import type { SessionRecord } from '../../records/format.js';
import type { RolesOption } from '../roles.js';
import { byName, roleNamesIn } from './kinds.js';
import { userClaims, withClaims } from './user-claims.js';
import { hasSameValues, hasValues } from './values.js';

/** Puts new claims in a record, if they fit the option `claims`. If they do not, it takes the user's roles away. */

export interface ClaimRules {
  profile: Profile;
  schema: Schema<object> | undefined;
  roles: RolesOption;
  warnOnce: WarnOnce;
}

/** What an answer would make of a session. */
export interface Proposal {
  record: SessionRecord;
  claims: Claims;
  pinned?: string[];
}

export interface Saved {
  record: SessionRecord;
  /** Why the answer did not fit, if it did not. */
  error?: LanyardError;
  /** The record still has claims that the answer would have changed, since the schema cannot do without them. */
  isOutOfDate?: boolean;
}

type Unfit = NonNullable<SessionRecord['unfit']>;

const SOURCES = { id_token: 'a refreshed ID token', userinfo: 'userinfo' };

const emptied = (claims: Claims, names: string[]) => ({ ...claims, ...byName(names, () => []) });

/**
 * `roles: true` reads the first of several claims that the user has. If they lose that one, it stays as an empty list,
 * so that the next does not begin to count.
 */
function withoutGainByLoss({ roles, profile }: ClaimRules, before: Claims, claims: Claims): Claims {
  if (roles !== true) return claims;
  const known = { ...before, ...claims };
  const rolesWith = (others: Claims, name: string, value: unknown) =>
    profile.userRoles({ ...others, [name]: value }).length;
  const hidesRoles = (name: string) => rolesWith(known, name, []) < rolesWith(known, name, undefined);
  const isEmptyAlready = (name: string) => !hasValues(before[name]) && rolesWith({}, name, ['role']) > 0;
  const lost = roleNamesIn(before).filter((name) => before[name] != null && claims[name] == null);
  return emptied(
    claims,
    lost.filter((name) => hidesRoles(name) || isEmptyAlready(name)),
  );
}

/**
 * The proposed record, for a user who had the claims `before`. Throws if it does not fit the schema. Providers omit a
 * list that has become empty, or send `null`, so a list that the schema misses is put back as `[]`.
 */
export function fitted(rules: ClaimRules, before: Claims, proposal: Proposal): Promise<SessionRecord> {
  const check = async (claims: Claims) => {
    const record = withClaims(proposal.record, claims, proposal.pinned);
    await applyClaimsSchema(rules.schema, userClaims(record));
    return record;
  };
  const claims = withoutGainByLoss(rules, before, proposal.claims);
  const known = { ...peekClaims(proposal.record.idToken), ...before };
  const lost = roleNamesIn(known).filter((name) => Array.isArray(known[name]) && claims[name] == null);
  const nulls = roleNamesIn(claims).filter((name) => claims[name] === null);
  return check(claims)
    .catch(() => check(emptied(claims, lost)))
    .catch((error: unknown) =>
      check(emptied(claims, [...lost, ...nulls])).catch(() => Promise.reject(error)),
    );
}

/** Takes away the claims that the record's `unfit` names, except those that the schema cannot do without. */
async function withoutUnfit(rules: ClaimRules, marked: SessionRecord): Promise<Saved> {
  const before = userClaims(marked);
  let [record, isOutOfDate] = [marked, false];
  for (const name of Object.values(marked.unfit ?? {}).flat()) {
    const { [name]: _outdated, ...claims } = userClaims(record);
    const without = await fitted(rules, before, { record, claims }).catch(() => undefined);
    if (without) record = without;
    else isOutOfDate = true;
  }
  return { record, isOutOfDate };
}

/**
 * Saves what an answer of `source` proposes. An answer that does not fit is not taken. The user then has no roles until
 * that source answers well, and is without the claims that it would have changed. `stillUnfit` is the part of
 * `record.unfit` that this source cannot mend.
 */
export async function save(
  rules: ClaimRules,
  source: keyof Unfit,
  record: SessionRecord,
  proposal: Proposal,
  stillUnfit?: Unfit,
): Promise<Saved> {
  const user = userClaims(record);
  try {
    const whole = await fitted(rules, user, {
      ...proposal,
      record: { ...proposal.record, unfit: stillUnfit },
    });
    return { record: stillUnfit ? (await withoutUnfit(rules, whole)).record : whole };
  } catch (error) {
    if (!hasCode(error, 'invalid_token')) throw error;
    const message = `With the claims from ${SOURCES[source]}, a user does not fit "claims", and so has no roles. The reason:`;
    rules.warnOnce('roles', `${message} ${(error as FailedCheck).detail}.`);
    const outdated = roleNamesIn(user, proposal.claims).filter(
      (name) => record.unfit?.[source]?.includes(name) || !hasSameValues(user[name], proposal.claims[name]),
    );
    const marked = { ...record, unfit: { ...stillUnfit, [source]: outdated } };
    return { ...(await withoutUnfit(rules, marked)), error };
  }
}
