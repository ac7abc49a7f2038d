import { expect, test } from 'vitest';
import { profileAfter } from '../../../src/session/checks/claims/kinds.js';
import { afterIdToken, afterUserinfo, differences } from '../../../src/session/checks/two-sources/merge.js';

/** In these tables, a row has one claim, and a string with spaces stands for a list. */
const claim = (value) =>
  value === undefined
    ? {}
    : { x: typeof value === 'string' && /^$| /.test(value) ? value.split(' ').filter(Boolean) : value };
const NONE = undefined;

test.each([
  // The user has, the last ID token gave, the new one gives, and the user then has.
  ['loses what it drops', 'a b', 'a b', 'b ', 'b '],
  ['gains what it adds', 'a ', 'a ', 'a b', 'a b'],
  ['does not regain what it repeats', 'b ', 'a b', 'b a', 'b '],
  ['nor when it adds another', 'b ', 'a b', 'a b c', 'b c'],
  ['keeps what userinfo gave', 'a u', 'a ', 'a b', 'a b u'],
  ['loses all when the claim is absent', 'a b', 'a b', NONE, NONE],
  ['or null', 'a b', 'a b', null, null],
  ['one string is a list of one', 'a b', 'a b', 'a', 'a'],
  ['a scalar stays one', 'u', 'a', 'b', 'b'],
  ['false is a value', true, true, false, false],
  ['in an object', { r: ['a'], s: ['u'] }, { r: ['a'] }, { r: ['b'] }, { r: ['b'], s: ['u'] }],
  [
    'an object goes with its last value',
    { b: { 1: 'o' } },
    { a: { 1: 'o' } },
    { a: { 1: 'o' }, b: { 1: 'o' }, c: 1 },
    { b: { 1: 'o' }, c: 1 },
  ],
  [
    'an item is whole, in any order of keys',
    [],
    [{ id: 1, n: 2 }],
    [{ n: 2, id: 1 }, { id: 3 }],
    [{ id: 3 }],
  ],
  ['the same value in another place is another', { r: ['a'] }, { r: ['a'] }, { s: ['a'] }, { s: ['a'] }],
])('after an ID token, the user %s', (_name, has, previous, answer, expected) => {
  expect(afterIdToken(claim(has), claim(previous), claim(answer))).toEqual(claim(expected));
});

const [AGREED, DIFFERED] = [{ differed: [] }, { differed: ['x'] }];
const [FROZEN, LIVE] = [{ changed: [] }, { changed: ['x'] }];

test.each([
  // The ID token gives, the user has, userinfo last gave, it now gives, and the user then has.
  ['loses what it drops', AGREED, LIVE, 'a b', 'a b', 'a b', 'b ', 'b '],
  ['loses all when the claim is absent', AGREED, FROZEN, 'a b', 'a b', 'a b', NONE, NONE],
  ['gains alone beside a frozen ID token', AGREED, FROZEN, 'a ', 'a ', 'a ', 'a b', 'a b'],
  ['gains a first value', AGREED, FROZEN, NONE, NONE, NONE, 'b ', 'b '],
  ['gains alone where the ID token leaves it out', AGREED, LIVE, NONE, NONE, 'a ', 'a b', 'b '],
  ['gains nothing alone beside a live ID token', AGREED, LIVE, 'a ', 'a ', 'a ', 'a b', 'a '],
  ['regains what the ID token gives too', AGREED, LIVE, 'a b', 'a ', 'a ', 'a b', 'a b'],
  ['does not regain what it repeats', AGREED, LIVE, 'b ', 'b ', 'a b', 'b a', 'b '],
  ['keeps what it has never given', AGREED, LIVE, 'a b c', 'a b c', 'a b', 'b ', 'b c'],
  ['gains nothing by a loss', DIFFERED, FROZEN, 'a ', 'a ', 'a b admin', 'a admin', 'a '],
  ['gains no claim that only it has', DIFFERED, FROZEN, NONE, NONE, 'a ', 'a b', NONE],
  ['keeps all while it only adds', DIFFERED, FROZEN, 'a b', 'a b', '/a /b', '/a /b /c', 'a b'],
  ['has only what both give after a loss', DIFFERED, FROZEN, 'a b c', 'a b c', '/a /b c', '/a c', 'c '],
  ['leaves that to a live ID token', DIFFERED, LIVE, 'a c', 'a c', '/a /b c', '/a c', 'a c'],
])('after userinfo, the user %s', (_name, first, since, token, has, previous, answer, expected) => {
  const history = { ...first, ...since, token: claim(token), previous: claim(previous) };
  expect(afterUserinfo(claim(has), claim(answer), history)).toEqual(claim(expected));
});

test.each([
  ['a b', 'b a', false],
  ['a ', 'a', false],
  ['', null, false],
  [{ r: [] }, NONE, false],
  ['a ', 'a b', true],
  [1, '1', true],
])('%j and %j differ: %s', (one, other, differs) => {
  expect(differences(claim(one), claim(other))).toEqual(differs ? ['x'] : []);
});

const address = (email, email_verified?) => ({ email, email_verified });

test.each([
  // The user has, this source last gave, it now gives, and the user then has.
  [address('a', true), address('a', false), address('b', false), address('b', false)],
  [address('a', true), address('a', true), address('b'), address('b')],
  [address('b', false), address('a', false), address('a', true), address('a', true)],
  [address('b', false), address('a', true), address('a', true), address('b', false)],
  [address('b', false), address('a', false), address(NONE, true), address('b', false)],
  [address('a', true), address('a', true), address(NONE, false), address('a', false)],
  [address('a', true), {}, address('a'), address('a', true)],
  [{ name: 'New' }, { name: 'Old' }, { name: 'Old' }, { name: 'New' }],
  [{ name: 'Old' }, { name: 'Old' }, {}, { name: 'Old' }],
])('a profile %j, where %j is followed by %j', (has, previous, answer, expected) => {
  expect(profileAfter(has, answer, previous)).toEqual(expected);
});
