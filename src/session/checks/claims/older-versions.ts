import { digest } from '../../../support/random.js';
import { type Claims, withoutProtocolClaims } from '../../../verify/claims.js';
import { peekClaims } from '../../../verify/id-token.js';
import type { SessionRecord } from '../../records/format.js';
import { byName, namesIn, pick, roleNamesIn } from './kinds.js';
import { userClaims } from './user-claims.js';
import { hasSameValues } from './values.js';

/**
 * Earlier versions kept only hashes of userinfo's answers. This file reads them from the records of those versions, and
 * writes them for a process of one that shares the store during a deploy.
 */

/** In place of a hash: the claim was not there, or its first value is not to be believed again. */
const [ABSENT, UNKNOWN] = ['', '?'];

export const hashOf = (value: unknown) =>
  value === undefined ? ABSENT : digest(JSON.stringify(value)).slice(0, 12);

const lastHashes = ({ lastUserinfo }: SessionRecord) =>
  typeof lastUserinfo === 'object' ? lastUserinfo : undefined;

/** The first version kept only what `mergeUserinfo` had added. */
export const hasHeardUserinfo = (record: SessionRecord) =>
  (lastHashes(record) ?? record.userinfo) !== undefined;

/** For a record that has just taken this answer of userinfo. */
export function withHashes(record: SessionRecord, answer: Claims): SessionRecord {
  const last = byName(
    Object.keys(withoutProtocolClaims(answer)),
    (name) => hashOf(answer[name]) || undefined,
  );
  const names = Object.keys({ ...peekClaims(record.idToken), ...record.userinfo, ...last });
  // Those versions believe userinfo only while it differs from its first answer, and else go back to the ID token.
  const isAsAtUserinfo = (name: string) => hasSameValues(record.changed?.[name]?.value, answer[name]);
  const overridden = byName(roleNamesIn(record.changed).filter(isAsAtUserinfo), () => UNKNOWN);
  return {
    ...record,
    lastUserinfo: last,
    firstUserinfo: { ...pick(record.firstUserinfo ?? last, names), ...overridden },
  };
}

/** Changes whenever any version has taken an answer, so that it shows when an earlier one has come between. */
export const stampOf = ({ idToken, lastUserinfo }: SessionRecord) => hashOf([idToken.reveal(), lastUserinfo]);

/** What userinfo said before `answer`. Where a hash shows only that it was something else, it is taken to be what the user has. */
export function earlierAnswer(record: SessionRecord, answer: Claims): Claims {
  const [user, last] = [userClaims(record), lastHashes(record)];
  if (!last) return pick(user, namesIn(answer, record.userinfo));
  return byName(namesIn(last), (name) => (last[name] === hashOf(answer[name]) ? answer : user)[name]);
}

/** Whether the hashes show that the user began with what userinfo then said of this claim. */
export function agreedAtFirst(record: SessionRecord, token: Claims, name: string): boolean {
  const atUserinfo = record.firstUserinfo ?? lastHashes(record);
  const inToken = record.firstClaims?.[name] ?? hashOf(token[name]);
  return (
    inToken === (atUserinfo && (atUserinfo[name] ?? ABSENT)) ||
    (inToken === ABSENT && record.userinfo !== undefined)
  );
}
