/** Providers spell the same value in many ways. These read it where the meaning is plain, else `undefined`. */

/** `"a"`, `["a"]`, or a whole number. */
export function asText(value: unknown): string | undefined {
  const single: unknown = Array.isArray(value) && value.length === 1 ? value[0] : value;
  if (Number.isSafeInteger(single)) return String(single);
  return typeof single === 'string' && single !== '' ? single : undefined;
}

/** `3599` or `"3599"`. */
export function asNumber(value: unknown): number | undefined {
  const number = typeof value === 'string' && /^\s*-?\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value;
  return typeof number === 'number' && Number.isFinite(number) ? number : undefined;
}

/** `false`, `"false"`, `"False"`, `0` or `"0"`, and likewise true. */
export function asBoolean(value: unknown): boolean | undefined {
  const text = typeof value === 'boolean' ? String(value) : asText(value)?.toLowerCase();
  if (text === 'true' || text === '1') return true;
  return text === 'false' || text === '0' ? false : undefined;
}

/** `["a", "b"]`, or `"a"` for a list of one. */
export function asList(value: unknown): string[] | undefined {
  if (typeof value === 'string') return [value];
  return Array.isArray(value) ? value.filter((item) => typeof item === 'string') : undefined;
}

/** `"a b"` or `["a", "b"]`. */
export function asWords(value: unknown): string[] | undefined {
  return asList(value)?.flatMap((item) => item.split(/\s+/).filter(Boolean));
}

/** A copy in which null and undefined fields are absent. */
export function withoutNulls(object: object): Record<string, unknown> {
  return Object.fromEntries(Object.entries(object).filter(([, value]) => value != null));
}
