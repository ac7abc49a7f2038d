import type { LanyardError } from '../errors.js';
import { isObject, type Schema, validate } from '../support/schema.js';
import { asBoolean, asList, asNumber, asText } from '../transport/spelling.js';

/** What a provider may say about a user. Describe further claims with a schema. */
export interface UserClaims {
  /** With the issuer, the only stable key for a user. */
  readonly sub: string;
  readonly name?: string | null;
  readonly given_name?: string | null;
  readonly family_name?: string | null;
  readonly preferred_username?: string | null;
  readonly picture?: string | null;
  readonly email?: string | null;
  readonly email_verified?: boolean;
  readonly phone_number_verified?: boolean;
}

/** The claims of a verified ID token. Times are seconds since 1970. */
export interface IdTokenClaims extends UserClaims {
  readonly iss: string;
  readonly aud: string | readonly string[];
  readonly exp: number;
  readonly iat: number;
  readonly azp?: string;
  readonly nonce?: string;
  readonly sid?: string;
  readonly auth_time?: number;
  readonly acr?: string;
  readonly amr?: readonly string[];
}

export type Claims = Record<string, unknown>;

/** Claims that checks rest on. Only a verified ID token sets them: not userinfo, and not the app's schema. */
const PROTOCOL_CLAIMS = new Set('iss sub aud exp iat nbf azp nonce sid auth_time acr amr tid'.split(' '));

const unlessNull = (value: unknown) => value ?? undefined;
const profileText = (value: unknown) => asText(value) ?? value;

const READERS = Object.entries({
  name: profileText,
  given_name: profileText,
  family_name: profileText,
  preferred_username: profileText,
  picture: profileText,
  email: profileText,
  email_verified: asBoolean,
  phone_number_verified: asBoolean,
  sid: asText,
  acr: asText,
  amr: asList,
  auth_time: asNumber,
  azp: unlessNull,
  nonce: unlessNull,
  exp: unlessNull,
  nbf: unlessNull,
});

/** Brings the standard claims to their standard types, in place. `iss`, `sub` and `aud` are never touched. */
export function normaliseClaims(claims: Claims): Claims {
  for (const [name, read] of READERS) {
    if (claims[name] === undefined) continue;
    const value = read(claims[name]);
    if (value === undefined) delete claims[name];
    else claims[name] = value;
  }
  return claims;
}

export function withoutProtocolClaims(claims: object): Claims {
  return Object.fromEntries(Object.entries(claims).filter(([name]) => !PROTOCOL_CLAIMS.has(name)));
}

/** The claims with the schema's output laid over them, so that a schema need list only what it adds. */
export async function applySchema<Base extends object, Extra>(
  schema: Schema<Extra> | undefined,
  claims: Base,
  refuse: (problems: string) => LanyardError,
): Promise<Base & Extra> {
  if (!schema) return claims as Base & Extra;
  const output = await validate(schema, claims, refuse);
  return { ...claims, ...(isObject(output) && withoutProtocolClaims(output)) } as Base & Extra;
}
