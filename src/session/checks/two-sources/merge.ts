import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../../support/schema.js';
import type { Claims } from '../../../verify/claims.js';
import { byName, profileAfter, roleNamesIn } from '../claims/kinds.js';
import { commonPart, hasSameValues, hasValues, only, valuesOf } from '../claims/values.js';

/**
 * The fallback for an app that has named no source of claims. Either source may only repeat the sign-in, so what counts
 * is how each one's answers change. docs/reference/role-checks.md has the rules, whose numbers are used here.
 *
 * These rules are closed. Where they cannot tell, the app is told to name a source: add no case.
 */

/** What is known of the two sources when userinfo answers. */
export interface History {
  /** The newest ID token's claims. */
  token: Claims;
  /** Userinfo's previous answer. */
  previous: Claims;
  /** The claims on which its first answer and the user's claims differed. */
  differed: string[];
  /** The claims that a refreshed ID token has changed. */
  changed: string[];
}

/** All values of both. A claim that holds one scalar goes on holding one, the newer. */
function join(newer: unknown, older: unknown): unknown {
  if (!hasValues(older)) return newer;
  if (!hasValues(newer)) return older;
  if (isObject(newer) && isObject(older))
    return byName(Object.keys({ ...newer, ...older }), (key) => join(newer[key], older[key]));
  const areItems = !isObject(newer) && !isObject(older) && [newer, older].some(Array.isArray);
  return areItems ? [newer, older].flat() : newer;
}

/** Rule 1, for one claim: the user loses what an answer drops, and gains what it adds. */
function follow(held: unknown, previous: unknown, answer: unknown, mayAdd = (_value: string) => true) {
  if (isDeepStrictEqual(previous, answer)) return held;
  const [has, was, is] = [valuesOf(held), valuesOf(previous), valuesOf(answer)];
  const fromThisSource = only(answer, (value) => has.has(value) || (!was.has(value) && mayAdd(value)));
  const fromTheOther = only(held, (value) => !was.has(value) && !is.has(value));
  return join(fromThisSource, fromTheOther);
}

function followUserinfo(name: string, held: unknown, answer: unknown, history: History): unknown {
  const [token, previous] = [history.token[name], history.previous[name]];
  const [differed, isChanged] = [history.differed.includes(name), history.changed.includes(name)];
  const inToken = valuesOf(token);
  // Rule 2.
  const addsAlone = !differed && (!isChanged || token == null);
  const next = follow(held, previous, answer, (value) => addsAlone || inToken.has(value));
  // Rule 3. The two may spell a role differently, so there is no telling which of the user's has gone.
  const isInDoubt = differed && !isChanged && !hasSameValues(commonPart(previous, answer), previous);
  const left = isInDoubt ? commonPart(commonPart(next, token), answer) : next;
  return hasSameValues(left, held) ? held : left;
}

/** The names of the claims that may hold roles, and whose values differ. */
export const differences = (one: Claims, other: Claims) =>
  roleNamesIn(one, other).filter((name) => !hasSameValues(one[name], other[name]));

export const afterIdToken = (user: Claims, previous: Claims, answer: Claims): Claims => ({
  ...profileAfter(user, answer, previous),
  ...byName(roleNamesIn(user, answer), (name) => follow(user[name], previous[name], answer[name])),
});

export const afterUserinfo = (user: Claims, answer: Claims, history: History): Claims => ({
  ...profileAfter(user, answer, history.previous),
  ...byName(roleNamesIn(user, answer), (name) => followUserinfo(name, user[name], answer[name], history)),
});

/** The claims of which these rules cannot tell which source is right. */
export const inDoubt = ({ token, differed, changed }: History) => [
  ...differed,
  ...changed.filter((name) => token[name] == null),
];
