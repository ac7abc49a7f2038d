import * as z from 'zod';
import { type ErrorCode, isErrorCode } from '../../errors.js';
import { AccessToken, IdToken, RefreshToken } from '../../tokens/tokens.js';

const claims = z.record(z.string(), z.unknown());

/**
 * Record format 1. Released versions have stored this shape: add only optional fields. Unknown fields are kept, so
 * that an older process does not drop what a newer one wrote. Times are milliseconds, except inside `signIn`.
 */
const format1 = z.looseObject({
  version: z.literal(1),
  createdAt: z.number(),
  /** From the first ID token. No refresh changes these: a refresh is not an authentication. */
  signIn: z.looseObject({
    iss: z.string(),
    sub: z.string(),
    iat: z.number(),
    nonce: z.string().optional(),
    sid: z.string().optional(),
    auth_time: z.number().optional(),
    acr: z.string().optional(),
    amr: z.array(z.string()).optional(),
    /** The `max_age` that this sign-in asked for, and met. */
    maxAge: z.number().optional(),
  }),
  /** The newest one that passed verification. */
  idToken: z.string().transform((text) => new IdToken(text)),
  userinfo: claims.optional(),
  /** Stand in for claims that the newest ID token left out. */
  kept: claims.optional(),
  /** Claims that changed at userinfo after the ID token last changed them. Without a `value`, the claim has gone. */
  changed: z.record(z.string(), z.object({ value: z.unknown().optional() })).optional(),
  /** A hash of each claim that userinfo last gave, or `refused` if it has not even taken the token of the sign-in. */
  lastUserinfo: z.union([z.literal('refused'), z.record(z.string(), z.string())]).optional(),
  scopes: z.array(z.string()).readonly(),
  access: z.object({
    token: z.string().transform((text) => new AccessToken(text)),
    expiresAt: z.number().optional(),
    renewAt: z.number().optional(),
  }),
  refreshToken: z
    .string()
    .transform((text) => new RefreshToken(text))
    .optional(),
  refreshLife: z.object({ renewAt: z.number(), expiresAt: z.number() }).optional(),
  dpopKey: z.object({ x: z.string(), y: z.string(), d: z.string() }).optional(),
  generation: z.number(),
  /** Set from just before the refresh token is spent until the outcome is saved. */
  mark: z.object({ owner: z.string(), beat: z.number() }).optional(),
  /** The last refresh failed in this way, and the next must wait. */
  backoff: z
    .object({
      /** By its writer's clock. With `inStore`, a marker in the store tells the time left, by a clock that all share. */
      until: z.number(),
      inStore: z.boolean().optional(),
      failures: z.number(),
      code: z.string().transform((code): ErrorCode => (isErrorCode(code) ? code : 'provider_unavailable')),
      message: z.string(),
    })
    .optional(),
  checkedAt: z.number().optional(),
});

export type SessionRecord = Readonly<z.output<typeof format1>>;

export function decodeRecord(value: unknown): SessionRecord | undefined {
  return Object.freeze(format1.safeParse(value).data);
}

export function encodeRecord(record: SessionRecord): z.input<typeof format1> {
  return {
    ...record,
    idToken: record.idToken.reveal(),
    access: { ...record.access, token: record.access.token.reveal() },
    refreshToken: record.refreshToken?.reveal(),
  };
}
