import { isObject } from '../../support/schema.js';

/** What a schema left out of one object or list, and the same for those inside it. */
interface Omitted {
  fields: Record<string, unknown>;
  inner: Map<string, Omitted>;
}

const isContainer = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;

/** The fields of stored JSON that a schema's output lacks, so that they can be put back after a change. */
export class UnknownFields {
  readonly #root: Omitted | undefined;
  readonly #byObject = new Map<unknown, Omitted>();

  constructor(stored: unknown, seen: unknown) {
    this.#root = this.#compare(stored, seen);
  }

  /** `json` is `changed` as it would be stored. An object is known by its identity, or outside lists by its key. */
  addTo(json: unknown, changed: unknown, inPlace = this.#root): unknown {
    const omitted = this.#byObject.get(changed) ?? inPlace;
    if (!omitted || !isContainer(json) || !isContainer(changed)) return json;
    const nothing = { fields: {}, inner: new Map() };
    if (Array.isArray(json)) {
      // A position in a list says nothing: another item may have taken it.
      return json.map((item, i) => this.addTo(item, changed[i], nothing));
    }
    const fields = Object.entries(json).map(([key, value]) => [
      key,
      this.addTo(value, changed[key], omitted.inner.get(key) ?? nothing),
    ]);
    return { ...omitted.fields, ...Object.fromEntries(fields) };
  }

  #compare(stored: unknown, seen: unknown): Omitted | undefined {
    if (!isContainer(stored) || !isContainer(seen)) return undefined;
    const omitted: Omitted = { fields: {}, inner: new Map() };
    for (const [key, value] of Object.entries(stored)) {
      const inner = Object.hasOwn(seen, key) ? this.#compare(value, seen[key]) : undefined;
      if (inner) omitted.inner.set(key, inner);
      if (!Object.hasOwn(seen, key) && isObject(stored)) omitted.fields = { ...omitted.fields, [key]: value };
    }
    this.#byObject.set(seen, omitted);
    return omitted;
  }
}

export const bytesOf = (json: unknown) => Buffer.byteLength(JSON.stringify(json));

/** Each field of `stored` that `seen` lacks, at any depth. */
function unknownIn(stored: unknown, seen: unknown): { owner: Record<string, unknown>; key: string }[] {
  if (!isContainer(stored) || !isContainer(seen)) return [];
  return Object.keys(stored).flatMap((key) => {
    if (Object.hasOwn(seen, key)) return unknownIn(stored[key], seen[key]);
    return isObject(stored) ? [{ owner: stored, key }] : [];
  });
}

/** A copy of stored JSON that is `excess` bytes shorter, if dropping the largest fields that `seen` lacks can make it so. */
export function withoutLargestUnknown(stored: unknown, seen: unknown, excess: number): unknown {
  const copy = structuredClone(stored);
  const fields = unknownIn(copy, seen).map((field) => ({
    ...field,
    bytes: bytesOf(field.key) + 1 + bytesOf(field.owner[field.key]),
  }));
  let left = excess;
  for (const { owner, key, bytes } of fields.sort((one, other) => other.bytes - one.bytes)) {
    if (left <= 0) break;
    delete owner[key];
    left -= bytes;
  }
  return copy;
}
