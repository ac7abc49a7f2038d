import { isDeepStrictEqual } from 'node:util';
import { digest } from '../../support/random.js';
import type { Schema } from '../../support/schema.js';
import type { IdToken } from '../../tokens/tokens.js';
import { type Claims, withoutProtocolClaims } from '../../verify/claims.js';
import { applyClaimsSchema, peekClaims } from '../../verify/id-token.js';
import type { SessionRecord } from './format.js';
import { userClaims } from './user-claims.js';

/**
 * How a session's claims follow the provider. There are two sources, the ID token and userinfo, and either may only
 * repeat what it said at sign-in. So for each claim, the source that has changed its answer last is believed.
 */

/** OpenID Connect Core 5.1. These describe a person, and grant nothing. */
const PROFILE_CLAIMS = new Set(
  `name given_name family_name middle_name nickname preferred_username profile picture website email email_verified
  gender birthdate zoneinfo locale phone_number phone_number_verified address updated_at`.split(/\s+/),
);
/** These describe the token. */
const TOKEN_CLAIMS = new Set('jti typ at_hash c_hash s_hash rat session_state token_use'.split(' '));

const isCustom = (name: string) => !PROFILE_CLAIMS.has(name) && !TOKEN_CLAIMS.has(name);

type Schemas = Schema<object> | undefined;

function pick<Value>(from: Record<string, Value> | undefined, test: (name: string, value: Value) => unknown) {
  return Object.fromEntries(Object.entries(from ?? {}).filter(([name, value]) => test(name, value)));
}

/** The profile claims that `next` leaves out. A new address does not inherit the old one's verification. */
function omittedProfile(previous: Claims, next: Claims): Claims {
  const isStillTrue = (name: string) => {
    const subject = name.replace(/_verified$/, '');
    return next[subject] === undefined || next[subject] === previous[subject];
  };
  return pick(previous, (name) => PROFILE_CLAIMS.has(name) && next[name] === undefined && isStillTrue(name));
}

/** Whether the ID token says anything that may be a role. */
export function hasCustomClaims({ idToken }: SessionRecord): boolean {
  const names = Object.keys(withoutProtocolClaims(peekClaims(idToken)));
  return names.some(isCustom);
}

export function hashesOf(userinfo: Claims): Record<string, string> {
  const entries = Object.entries(withoutProtocolClaims(userinfo)).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    entries.map(([name, value]) => [name, digest(JSON.stringify(value)).slice(0, 12)]),
  );
}

/** `next`, if its claims fit the schema. Providers omit a list that has become empty, and a schema may require it. */
async function fitted(schema: Schemas, previous: SessionRecord, next: SessionRecord): Promise<SessionRecord> {
  const claims: Claims = { ...userClaims(next) };
  const check = (record: SessionRecord) => applyClaimsSchema(schema, userClaims(record)).then(() => record);
  return check(next).catch(() => {
    const lost = pick(
      { ...userClaims(previous) },
      (name, value) => Array.isArray(value) && !(name in claims),
    );
    const emptied = Object.fromEntries(Object.keys(lost).map((name) => [name, []]));
    return check({ ...next, kept: { ...next.kept, ...emptied } });
  });
}

/** Takes a verified ID token from a refresh. Profile claims that it omits are kept; any other may be a role, and goes. */
export function withIdToken(
  record: SessionRecord,
  idToken: IdToken,
  schema: Schemas,
): Promise<SessionRecord> {
  const [before, after] = [peekClaims(record.idToken), peekClaims(idToken)];
  const isSame = (name: string) => isDeepStrictEqual(before[name], after[name]);
  // What userinfo said earlier must not stand in for a claim that the ID token has just withdrawn.
  const isWithdrawn = (name: string) =>
    before[name] != null && after[name] == null && !PROFILE_CLAIMS.has(name);
  return fitted(schema, record, {
    ...record,
    idToken,
    firstClaims: {
      ...hashesOf(pick(before, (name) => isCustom(name) && !isSame(name))),
      ...record.firstClaims,
    },
    kept: omittedProfile({ ...record.kept, ...before }, after),
    userinfo: record.userinfo && pick(record.userinfo, (name) => !isWithdrawn(name)),
    changed: record.changed && pick(record.changed, (name) => after[name] === undefined || isSame(name)),
  });
}

/** Takes a later answer from userinfo. With `isOnlySource`, it is believed even where it has not changed. */
export function withUserinfo(record: SessionRecord, answer: Claims, schema: Schemas, isOnlySource: boolean) {
  const claims = withoutProtocolClaims(answer);
  const lastUserinfo = hashesOf(claims);
  const current = hashesOf(pick({ ...userClaims(record) }, (name) => name in claims));
  const known = typeof record.lastUserinfo === 'object' ? record.lastUserinfo : undefined;
  // Without an earlier answer, userinfo is taken to have said what the first ID token did.
  const assumed = { ...hashesOf(record.userinfo ?? {}), ...current };
  const before = isOnlySource
    ? { ...known, ...assumed }
    : (known ?? { ...assumed, ...pick(record.firstClaims, (name) => name in claims) });
  const names = Object.keys({ ...before, ...lastUserinfo }).filter(
    (name) => before[name] !== lastUserinfo[name] && (name in claims || !PROFILE_CLAIMS.has(name)),
  );
  const changing = (newValue: (name: string) => unknown) => {
    const changes = Object.fromEntries(names.map((name) => [name, { value: newValue(name) }]));
    const userinfo = record.userinfo && { ...omittedProfile(record.userinfo, claims), ...claims };
    return fitted(schema, record, {
      ...record,
      userinfo,
      lastUserinfo,
      changed: { ...record.changed, ...changes },
    });
  };
  // If the new values are not in the shape that the schema wants, the old ones are wrong all the same.
  const user: Claims = { ...userClaims(record) };
  return changing((name) => claims[name]).catch(() =>
    changing((name) => (PROFILE_CLAIMS.has(name) ? user[name] : undefined)),
  );
}
