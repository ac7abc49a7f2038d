import type { LanyardError } from '../errors.js';

interface Issue {
  readonly message: string;
  readonly path?: ReadonlyArray<PropertyKey | { readonly key: PropertyKey }> | undefined;
}

type Result<Output> =
  { readonly value: Output; readonly issues?: undefined } | { readonly issues: ReadonlyArray<Issue> };

/** A Standard Schema, version 1: any schema of zod, Valibot, ArkType and others. */
export interface Schema<Output = unknown> {
  readonly '~standard': {
    readonly vendor: string;
    readonly validate: (value: unknown) => Result<Output> | Promise<Result<Output>>;
    readonly types?: { readonly output: Output } | undefined;
  };
}

export function isSchema(value: unknown): value is Schema {
  return typeof (value as Partial<Schema> | undefined)?.['~standard']?.validate === 'function';
}

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

/** Gives the schema's output, or throws what `refuse` makes of a list of the fields at fault. */
export async function validate<Output>(
  schema: Schema<Output>,
  value: unknown,
  refuse: (problems: string) => LanyardError,
): Promise<Output> {
  const standard = schema['~standard'];
  let result: Result<Output>;
  try {
    result = await standard.validate(value);
  } catch {
    throw refuse('the schema threw an error');
  }
  if (!result.issues) return result.value;
  const problems = result.issues.slice(0, 5).map(({ path = [], message }) => {
    const field = path.map((part) => String(typeof part === 'object' ? part.key : part)).join('.');
    // Other libraries quote the refused value in their messages; zod does not.
    return `${field || 'the value'}${standard.vendor === 'zod' ? ` (${message})` : ''}`;
  });
  throw refuse(problems.join(', '));
}

/** A schema that needs both to pass, and gives both outputs. */
export function bothSchemas(one: Schema<object> | undefined, other: Schema<object> | undefined) {
  if (!one || !other) return one ?? other;
  const validate = async (value: unknown) => {
    const first = await one['~standard'].validate(value);
    if (first.issues) return first;
    const second = await other['~standard'].validate({ ...(isObject(value) && value), ...first.value });
    return second.issues ? second : { value: { ...first.value, ...second.value } };
  };
  return { '~standard': { vendor: other['~standard'].vendor, validate } };
}
