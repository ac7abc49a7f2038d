import * as z from 'zod';
import { hasCode, LanyardError } from '../errors.js';
import { isObject, isSchema, type Schema } from './schema.js';

/**
 * Building blocks for checking options. Their messages never quote a value, which could be a secret.
 * Making a schema takes time at every start, so one that a plain `createAuth` does not need is wrapped in `z.lazy`.
 */

const needs = (what: string) => ({
  error: ({ input }: { input?: unknown }) =>
    input === undefined ? 'is missing (is its environment variable set?)' : `must be ${what}`,
});

/** Trimmed, as values pasted into an .env file often end in a space or a newline. */
export const text = z.string(needs('a string')).trim().min(1, 'is empty');
export const flag = z.boolean(needs('true or false'));
export const secondsOrZero = z.number(needs('a number of seconds')).min(0, 'must not be negative');
export const seconds = secondsOrZero.positive('must be more than 0 seconds');

export const url = text.transform((value, context) => {
  const parsed = /^https?:\/\/\S+$/i.test(value) && URL.canParse(value) ? new URL(value) : undefined;
  if (parsed && !parsed.username && !parsed.password && !parsed.host.includes('*')) return parsed;
  const message = parsed
    ? 'must not hold a user name, a password or a wildcard'
    : 'must be a full URL that starts with https://, with no quotes or spaces';
  context.issues.push({ code: 'custom', message, input: value });
  return z.NEVER;
});

export const isBlank = (value: unknown) => typeof value === 'string' && value.trim() === '';

/** An empty string, as from `NAME=` in an .env file, counts as unset. Not for an option whose absence weakens a check. */
export function orUnset<Shape extends z.ZodType>(shape: Shape) {
  return z.preprocess((value) => (isBlank(value) ? undefined : value), shape.optional()).optional();
}

/** The same, with a default. */
export function orDefault<Shape extends z.ZodType>(shape: Shape, fallback: z.output<Shape>) {
  return orUnset(shape)
    .transform((value): z.output<Shape> => value ?? fallback)
    .prefault(undefined);
}

/** A list, or one string with spaces or commas between the entries. */
export function list<Item extends z.ZodType>(item: Item) {
  const split = (value: unknown) =>
    typeof value === 'string' ? value.split(/[\s,]+/).filter(Boolean) : value;
  const splitAll = (value: unknown) => (Array.isArray(value) ? value.flatMap(split) : split(value));
  return z.preprocess(splitAll, z.array(item, needs('a list of strings')));
}

/** RFC 6749, 3.3. */
export const scopeList = list(
  text.regex(/^[\x21\x23-\x5b\x5d-\x7e]+$/, 'is not a scope name: remove any quotes'),
);

/** A role's name may hold spaces and commas, so one string is one role. */
export const roleList = z
  .preprocess(
    (role) => (typeof role === 'string' ? [role] : role),
    z.array(text, 'must be a name or a list of names'),
  )
  .refine((roles) => roles.length > 0, 'must name at least one role');

export const schema = z.custom<Schema<object>>(
  isSchema,
  'must be a Standard Schema, such as z.object({ ... })',
);

export function callback<Callback>() {
  return z.custom<Callback>((value) => typeof value === 'function', 'must be a function');
}

/** An object that refuses unknown keys, and names the option that was probably meant. */
export function group<Shape extends z.ZodRawShape>(shape: Shape) {
  const plain = (name: string) => name.toLowerCase().replace(/[^a-z]/g, '');
  const unknown = (key: string) => {
    const meant = Object.keys(shape).find((name) => plain(name).startsWith(plain(key)));
    return `has no option "${key}"${meant ? ` (did you mean "${meant}"?)` : ''}`;
  };
  return z.strictObject(shape, {
    error: (issue) =>
      issue.code === 'unrecognized_keys' ? issue.keys.map(unknown).join(' and ') : 'must be an object',
  });
}

export function badOption(name: string, problem: string): LanyardError {
  return new LanyardError('invalid_config', `The option "${name}" ${problem}.`);
}

export function readOption<Output>(name: string, shape: z.ZodType<Output>, value: unknown): Output {
  return readOptions(name, z.object({ [name]: shape }), { [name]: value })[name] as Output;
}

/** Checks the options given to the function called `owner`, and reports every fault by name. */
export function readOptions<Output>(owner: string, shape: z.ZodType<Output>, options: unknown): Output {
  if (!isObject(options)) throw new LanyardError('invalid_config', `${owner} needs an object of options.`);
  const result = shape.safeParse(options);
  if (result.success) return result.data;
  const faults = result.error.issues.map(({ path, message }) =>
    path.length > 0 ? `The option "${path.join('.')}" ${message}.` : `${owner} ${message}.`,
  );
  throw new LanyardError('invalid_config', faults.join(' '));
}

function isUnsetAt(given: unknown, [key = '', ...rest]: string[]): boolean {
  if (typeof given !== 'object' || given === null || !(key in given)) return false;
  const value = (given as Record<string, unknown>)[key];
  return rest.length > 0 ? isUnsetAt(value, rest) : value == null || isBlank(value);
}

/**
 * A warning for each of these options, given by dotted path, that the app has written down but that has no value, as
 * when its environment variable is not set. It may be meant, so it is not refused.
 */
export function unsetWarnings(owner: string, given: unknown, paths: readonly string[]): string[] {
  return paths
    .filter((path) => isUnsetAt(given, path.split('.')))
    .map(
      (path) =>
        `The option "${path}" of ${owner} has no value, so it guards nothing. Is its environment variable set? ` +
        'If that is meant, leave the option out.',
    );
}

/** Runs every reader, and throws one error that has the faults of them all. */
export function readAll<Results extends unknown[]>(
  ...readers: { [I in keyof Results]: () => Results[I] }
): Results {
  const faults = new Set<string>();
  const results = readers.map((read) => {
    try {
      return read();
    } catch (error) {
      if (!hasCode(error, 'invalid_config')) throw error;
      return faults.add(error.message);
    }
  });
  if (faults.size > 0) throw new LanyardError('invalid_config', [...faults].join(' '));
  return results as Results;
}

/** An option with a long and a short form. Not a union, whose faults would be reported for both. */
export function objectOr<Output>(long: z.ZodType<Output>, short: z.ZodType<NoInfer<Output>>) {
  return z.unknown().transform((given, context) => {
    const result = (isObject(given) ? long : short).safeParse(given);
    for (const { message, path } of result.error?.issues ?? [])
      context.issues.push({ code: 'custom', message, path, input: given });
    return result.data ?? z.NEVER;
  });
}
