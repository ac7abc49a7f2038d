import type { WarnOnce } from '../../events.js';
import type { Profile } from '../../profiles/profile.js';
import { digest } from '../../support/random.js';
import type { Schema } from '../../support/schema.js';
import type { IdToken } from '../../tokens/tokens.js';
import { type Claims, withoutProtocolClaims } from '../../verify/claims.js';
import { applyClaimsSchema, peekClaims } from '../../verify/id-token.js';
import type { FailedCheck } from '../../verify/trust.js';
import type { SessionRecord } from '../records/format.js';
import { commonPart, isPartOf, isSame } from './claim-values.js';
import { userClaims } from './user-claims.js';

/**
 * How a session's claims follow the provider. They are those of the newest ID token, with `record.changed` laid over
 * them, and this file decides what is in `changed`.
 *
 * If userinfo is the only source, `changed` has all of its answer. If both sources are asked, either one may be stale,
 * as some providers only repeat the claims of the sign-in. So userinfo wins only for a claim that it now gives
 * differently than it did at sign-in.
 *
 * For example, both say `groups: ['admin']` at sign-in, and `firstUserinfo.groups` keeps a hash of that. When userinfo
 * later says `[]`, `changed.groups` becomes `{ value: [] }`, though the ID token may still say `['admin']`.
 */

export interface ClaimRules {
  source: Profile['claimsFrom'];
  profile: Profile;
  schema: Schema<object> | undefined;
  warnOnce: WarnOnce;
}

/** OpenID Connect Core 5.1. These describe a person and grant nothing, so an answer that omits one does not remove it. */
const PROFILE_CLAIMS = new Set(
  `name given_name family_name middle_name nickname preferred_username profile picture website email email_verified
  gender birthdate zoneinfo locale phone_number phone_number_verified address updated_at`.split(/\s+/),
);
/** These describe the token. */
const TOKEN_CLAIMS = new Set('jti typ at_hash c_hash s_hash rat session_state token_use'.split(' '));
/** In place of a hash: the claim was not there, or is known to have changed from a value that was not kept. */
const [ABSENT, UNKNOWN] = ['', '?'];

const UNFIT =
  'With the claims from userinfo, a user does not fit "claims", so those that may be roles were dropped. The reason:';

const mayBeRole = (name: string) => !PROFILE_CLAIMS.has(name) && !TOKEN_CLAIMS.has(name);
const namesIn = (...sets: (object | undefined)[]) =>
  Object.keys(withoutProtocolClaims(Object.assign({}, ...sets)));
const hashOf = (value: unknown) =>
  value === undefined ? ABSENT : digest(JSON.stringify(value)).slice(0, 12);
const byName = <Value>(names: string[], valueFor: (name: string) => Value) =>
  Object.fromEntries(names.map((name) => [name, valueFor(name)]));

function pick<Value>(from: Record<string, Value> | undefined, test: (name: string) => unknown) {
  return Object.fromEntries(Object.entries(from ?? {}).filter(([name]) => test(name)));
}

const hashesOf = (claims: Claims) =>
  byName(namesIn(pick(claims, (name) => claims[name] !== undefined)), (name) => hashOf(claims[name]));

export function hasClaimsThatMayBeRoles({ idToken }: SessionRecord): boolean {
  return namesIn(peekClaims(idToken)).some(mayBeRole);
}

/** Whether the user has anything that may be a role, and that the ID token does not give. */
export function hasClaimsOnlyAtUserinfo(record: SessionRecord): boolean {
  const fromIdToken = peekClaims(record.idToken);
  const user: Claims = { ...userClaims({ ...record, kept: undefined }) };
  return namesIn(user).some(
    (name) => mayBeRole(name) && (fromIdToken[name] == null || !isPartOf(user[name], fromIdToken[name])),
  );
}

/** The names of the ID token's claims that may be roles, and that userinfo says nothing of. */
export function claimsOnlyInIdToken({ idToken, firstUserinfo }: SessionRecord, answer: Claims): string[] {
  const atUserinfo = namesIn(answer, firstUserinfo);
  return namesIn(peekClaims(idToken)).filter((name) => mayBeRole(name) && !atUserinfo.includes(name));
}

/**
 * Gives `next`, or throws if its claims do not fit the schema. Providers omit a list that has become empty, so a list
 * that the schema misses is put back as `[]`.
 */
async function fitToSchema(
  { schema }: ClaimRules,
  previous: SessionRecord,
  next: SessionRecord,
): Promise<SessionRecord> {
  const check = (record: SessionRecord) => applyClaimsSchema(schema, userClaims(record)).then(() => record);
  return check(next).catch(() => {
    const [before, after]: Claims[] = [{ ...userClaims(previous) }, { ...userClaims(next) }];
    const lost = namesIn(before).filter(
      (name) => Array.isArray(before?.[name]) && after?.[name] === undefined,
    );
    return check({ ...next, kept: { ...next.kept, ...byName(lost, () => []) } });
  });
}

/** The profile claims that `next` leaves out. A new address does not inherit the old one's verification. */
function omittedProfile(previous: Claims, next: Claims): Claims {
  const isStillTrue = (name: string) => {
    const subject = name.replace(/_verified$/, '');
    return next[subject] === undefined || next[subject] === previous[subject];
  };
  return pick(previous, (name) => PROFILE_CLAIMS.has(name) && next[name] === undefined && isStillTrue(name));
}

/** Where userinfo is the one source, the claims that count only if it gives them. */
const needingUserinfo = ({ profile }: ClaimRules, ...sets: (object | undefined)[]) =>
  namesIn(...sets).filter((name) => mayBeRole(name) && profile.isAtUserinfo(name));

/** Takes the verified ID token of a refresh of the sign-in's own token. */
export function withIdToken(
  record: SessionRecord,
  idToken: IdToken,
  rules: ClaimRules,
): Promise<SessionRecord> {
  const [before, after] = [peekClaims(record.idToken), peekClaims(idToken)];
  const news = namesIn(before, after).filter(
    (name) => !isSame(before[name], after[name]) && (mayBeRole(name) || after[name] !== undefined),
  );
  const next = {
    ...record,
    idToken,
    kept: omittedProfile({ ...record.kept, ...before }, after),
    firstClaims: { ...byName(news.filter(mayBeRole), (name) => hashOf(before[name])), ...record.firstClaims },
    // For a claim that this ID token has changed, drop what userinfo said earlier.
    userinfo:
      record.userinfo &&
      pick(record.userinfo, (name) => !(news.includes(name) && after[name] == null && mayBeRole(name))),
  };
  // A session that has never asked userinfo keeps the ID token's claims until its first check.
  if (rules.source === 'userinfo' && (record.firstUserinfo ?? record.askUserinfoUntil) !== undefined)
    return fitToSchema(rules, record, withOnlyUserinfo(next, rules, { ...userClaims(record) }));

  // A role that userinfo has taken away must not return with an ID token that only repeats it.
  const { changed = {} } = record;
  const repeatsLostRole = (name: string) =>
    name in changed &&
    mayBeRole(name) &&
    !isPartOf(commonPart(before[name], after[name]), changed[name]?.value);
  return fitToSchema(rules, record, {
    ...next,
    changed: record.changed && {
      ...pick(changed, (name) => !news.includes(name)),
      ...byName(news.filter(repeatsLostRole), (name) => ({
        value: valueFromBoth(next, name, changed[name]?.value),
      })),
    },
  });
}

/** Where userinfo is the one source, an ID token grants no role. Of its roles, only those that are `held` already stay. */
function withOnlyUserinfo(record: SessionRecord, rules: ClaimRules, held: Claims = {}): SessionRecord {
  const claims = peekClaims(record.idToken);
  const limited = byName(needingUserinfo(rules, claims), (name) => ({
    value: commonPart(held[name], claims[name]),
  }));
  return { ...record, changed: { ...limited, ...record.changed } };
}

/** A new session's record, where userinfo is the one source and has not answered yet. */
export function withoutUserinfo(record: SessionRecord, rules: ClaimRules): Promise<SessionRecord> {
  return fitToSchema(rules, record, withOnlyUserinfo(record, rules));
}

/** What userinfo said at sign-in, as hashes. */
function firstUserinfoOf(record: SessionRecord, answer: Claims): Record<string, string> {
  const { firstUserinfo, lastUserinfo, changed, userinfo = {}, idToken, firstClaims } = record;
  if (firstUserinfo) return firstUserinfo;
  // An earlier version kept only the last answer, and which claims had changed.
  if (typeof lastUserinfo === 'object')
    return { ...lastUserinfo, ...byName(namesIn(changed), () => UNKNOWN) };
  // Userinfo gave no answer at sign-in, so assume that it agreed with the first ID token.
  const fromIdToken = pick({ ...hashesOf(peekClaims(idToken)), ...firstClaims }, (name) => name in answer);
  return { ...hashesOf(userinfo), ...fromIdToken };
}

/** The value of a claim that userinfo has changed. If the ID token has changed it too, a role needs both. */
function valueFromBoth(record: SessionRecord, name: string, fromUserinfo: unknown): unknown {
  const fromIdToken = peekClaims(record.idToken)[name];
  const first = record.firstClaims?.[name];
  if (first === undefined || first === hashOf(fromIdToken) || fromIdToken == null) return fromUserinfo;
  // Sources that differed at sign-in spell their roles differently, and cannot be compared.
  const firstAtUserinfo = record.firstUserinfo?.[name] ?? ABSENT;
  const isSpelledAlike = first === firstAtUserinfo || first === ABSENT || firstAtUserinfo === UNKNOWN;
  return isSpelledAlike || fromUserinfo == null ? commonPart(fromIdToken, fromUserinfo) : fromIdToken;
}

/** Takes an answer of userinfo. With `isFirst`, it is that of the sign-in. */
export function withUserinfo(
  record: SessionRecord,
  answer: Claims,
  rules: ClaimRules,
  isFirst = false,
): Promise<SessionRecord> {
  const lastUserinfo = hashesOf(answer);
  const firstUserinfo = isFirst ? lastUserinfo : firstUserinfoOf(record, answer);
  const isOnlySource = rules.source === 'userinfo';
  // An earlier version, which may still run during a deploy, writes each answer over `record.userinfo`.
  const isMergedValueStale = (name: string) =>
    record.userinfo !== undefined &&
    !(name in { ...peekClaims(record.idToken), ...record.firstClaims }) &&
    hashOf(record.userinfo[name]) !== hashOf(answer[name]);
  const differing = isOnlySource
    ? [...namesIn(answer), ...needingUserinfo(rules, peekClaims(record.idToken), record.userinfo)]
    : namesIn(firstUserinfo, answer, record.userinfo).filter(
        (name) => (firstUserinfo[name] ?? ABSENT) !== hashOf(answer[name]) || isMergedValueStale(name),
      );
  const names = differing.filter((name) => mayBeRole(name) || (PROFILE_CLAIMS.has(name) && name in answer));
  // A new address does not inherit the old one's verification.
  const user: Claims = { ...userClaims({ ...record, changed: undefined }) };
  for (const address of ['email', 'phone_number'])
    if (names.includes(address) && answer[address] !== user[address]) names.push(`${address}_verified`);

  const overlaid = (valueFor: (name: string) => unknown) =>
    fitToSchema(rules, record, {
      ...record,
      firstUserinfo,
      lastUserinfo,
      changed: byName(names, (name) => ({ value: valueFor(name) })),
    });
  // If the new values do not fit the schema, the old ones are still out of date. So drop any that may be roles, and
  // keep only the profile claims.
  return overlaid((name) =>
    isOnlySource ? answer[name] : valueFromBoth({ ...record, firstUserinfo }, name, answer[name]),
  ).catch(({ detail }: FailedCheck) => {
    rules.warnOnce('roles', `${UNFIT} ${detail}.`);
    return overlaid((name) => (PROFILE_CLAIMS.has(name) ? user[name] : undefined));
  });
}
