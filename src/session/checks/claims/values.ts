import { isObject } from '../../../support/schema.js';

/**
 * A claim holds values. A value is an item of a list, or a scalar, at any depth, so one string is the same as a list of
 * that string. An absent claim and `null` hold none. Each value is named by a string, so comparing takes linear time.
 */

const inOrder = (_key: string, item: unknown) =>
  isObject(item) ? Object.fromEntries(Object.entries(item).sort(([a], [b]) => (a < b ? -1 : 1))) : item;

const nameOf = (path: string, item: unknown) =>
  `${path}=${typeof item === 'object' ? JSON.stringify(item, inOrder) : JSON.stringify(item)}`;

const below = (path: string, key: string) => path + JSON.stringify(key);

function namesOf(claim: unknown, path: string): string[] {
  if (isObject(claim)) return Object.entries(claim).flatMap(([key, part]) => namesOf(part, below(path, key)));
  return [claim].flat().flatMap((item) => (item == null ? [] : nameOf(path, item)));
}

export const valuesOf = (claim: unknown): ReadonlySet<string> => new Set(namesOf(claim, ''));

export const hasValues = (claim: unknown): boolean =>
  isObject(claim) ? Object.values(claim).some(hasValues) : [claim].flat().some((item) => item != null);

/** The claim with only the values that pass. A list may become empty, but an object that loses its last value goes. */
export function only(claim: unknown, passes: (value: string) => boolean, path = ''): unknown {
  if (!hasValues(claim)) return claim;
  if (Array.isArray(claim)) return claim.filter((item) => item == null || passes(nameOf(path, item)));
  if (!isObject(claim)) return passes(nameOf(path, claim)) ? claim : undefined;
  const parts = Object.entries(claim).map(([key, part]) => [key, only(part, passes, below(path, key))]);
  const left = Object.fromEntries(parts.filter(([, part]) => part !== undefined));
  return hasValues(left) ? left : undefined;
}

/** The part of `ours` that `theirs` has too, in the shape of `ours`. */
export function commonPart(ours: unknown, theirs: unknown): unknown {
  const values = valuesOf(theirs);
  return only(ours, (value) => values.has(value));
}

export function hasSameValues(one: unknown, other: unknown): boolean {
  const [ours, theirs] = [valuesOf(one), valuesOf(other)];
  return ours.size === theirs.size && [...ours].every((value) => theirs.has(value));
}
