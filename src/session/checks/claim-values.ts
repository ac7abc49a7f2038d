import { isDeepStrictEqual } from 'node:util';
import { isObject } from '../../support/schema.js';

/** Compares the values of a claim that may hold roles: a string, a list, or an object of such values. */

/** The part of `ours` that `theirs` has too, in the shape of `ours`. One string counts as a list of one. */
export function commonPart(ours: unknown, theirs: unknown): unknown {
  const isShared = (item: unknown) => [theirs].flat().some((other) => isDeepStrictEqual(other, item));
  if (Array.isArray(ours)) return ours.filter(isShared);
  if (!isObject(ours) || !isObject(theirs)) return isShared(ours) ? ours : undefined;
  const parts = Object.keys(ours).map((name) => [name, commonPart(ours[name], theirs[name])]);
  return Object.fromEntries(parts.filter(([, part]) => part !== undefined));
}

export const isPartOf = (ours: unknown, theirs: unknown) => isDeepStrictEqual(commonPart(ours, theirs), ours);

/** A list in another order is no change. An empty list and an absent claim differ. */
export const isSame = (one: unknown, other: unknown) =>
  isDeepStrictEqual(one, other) ||
  (one !== undefined && other !== undefined && isPartOf(one, other) && isPartOf(other, one));
