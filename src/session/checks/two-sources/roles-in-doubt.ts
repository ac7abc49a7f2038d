import type { Claims } from '../../../verify/claims.js';
import { applyClaimsSchema } from '../../../verify/id-token.js';
import type { SessionData } from '../../records/data.js';
import type { SessionRecord } from '../../records/format.js';
import type { ClaimRules } from '../claims/saving.js';
import { userClaims } from '../claims/user-claims.js';
import { hasSameValues } from '../claims/values.js';

/** Tells whether a difference between the two sources matters, by the roles that the app would make of each. */

export const CANNOT_TELL =
  "Userinfo does not say the same as the ID token, and Lanyard cannot tell which is up to date. A user's role " +
  'may be missing, or stay after it was taken away. Set claimsFrom to "id_token" or "userinfo", whichever has the roles.';

type Data = Pick<SessionData, 'read'>;

/** The user's roles, and those that they would have with the claims called `names` as in `answer`. */
async function rolesEitherWay(
  { roles, profile, schema }: ClaimRules,
  data: Data,
  record: SessionRecord,
  answer: Claims,
  names: string[],
): Promise<{ ours: unknown[]; theirs: unknown[] }> {
  const none = { ours: [], theirs: [] };
  if (!roles || names.length === 0) return none;
  const user = userClaims(record);
  const differing = names.filter((name) => !hasSameValues(user[name], answer[name]));
  if (differing.length === 0) return none;
  const appData = await data.read(record.data);
  const rolesOf = async (raw: typeof user): Promise<unknown[]> => {
    // The schema may make the roles from other claims, or fill in a default. It may also require a claim that is gone.
    const claims = await applyClaimsSchema(schema, raw).catch(() => raw);
    try {
      const given = roles === true ? profile.userRoles({ ...claims }) : roles(claims, appData);
      Promise.resolve(given).catch(() => {});
      return [given ?? []].flat().filter((role) => typeof role === 'string');
    } catch {
      return [];
    }
  };
  const other = { ...user };
  for (const name of differing) {
    if (answer[name] === undefined) Reflect.deleteProperty(other, name);
    else other[name] = answer[name];
  }
  return { ours: await rolesOf(user), theirs: await rolesOf(other) };
}

const hasMore = (one: unknown[], other: unknown[]) => new Set([...one, ...other]).size > new Set(other).size;

/** Whether the user would lose a role without the claims that have these `names`. */
export async function restsOnClaims(rules: ClaimRules, data: Data, record: SessionRecord, names: string[]) {
  const { ours, theirs } = await rolesEitherWay(rules, data, record, {}, names);
  return hasMore(ours, theirs);
}

export async function warnIfRolesDiffer(
  rules: ClaimRules,
  data: Data,
  record: SessionRecord,
  answer: Claims,
  names: string[],
): Promise<void> {
  const { ours, theirs } = await rolesEitherWay(rules, data, record, answer, names);
  if (hasMore(ours, theirs) || hasMore(theirs, ours)) rules.warnOnce('roles', CANNOT_TELL);
}
