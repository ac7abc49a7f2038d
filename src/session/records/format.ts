import type { DpopKey } from '../../provider/dpop.js';
import { NO_ACCESS } from '../../provider/grants.js';
import { isObject } from '../../support/schema.js';
import { AccessToken, IdToken, RefreshToken } from '../../tokens/tokens.js';
import type { Claims } from '../../verify/claims.js';

/**
 * One access token and its state. The sign-in's token has these fields on the record itself, and each API's under
 * `apis`.
 */
export interface TokenSlot<Access = AccessToken> {
  access: { token: Access; expiresAt?: number; renewAt?: number };
  /** Counts this token's renewals. */
  generation: number;
  /** The last refresh failed in this way, and the next must wait. */
  backoff?: {
    /**
     * When the wait ends, by the clock of the process that wrote it. With `inStore`, a marker in the store gives the
     * time left instead, by a clock that all processes share.
     */
    until: number;
    inStore?: boolean;
    failures: number;
    code: string;
    message: string;
    providerError?: string;
    providerMessage?: string;
    challenge?: string;
  };
}

/**
 * Record format 1. Released versions have stored this shape: add only optional fields. Unknown fields are kept, so
 * that an older process does not drop what a newer one wrote. Times are milliseconds, except inside `signIn`.
 */
export interface Format1<Id, Access, Refresh> extends TokenSlot<Access> {
  version: 1;
  createdAt: number;
  /** When a sign-in that asked for `max_age` had passed `onLogin`, which may be well after `createdAt`. */
  admittedAt?: number;
  /** The one host name on which its cookie is good. Absent where the app had a single host. */
  host?: string;
  /** From the first ID token. No refresh changes these: a refresh is not an authentication. */
  signIn: {
    iss: string;
    sub: string;
    iat: number;
    nonce?: string;
    sid?: string;
    auth_time?: number;
    acr?: string;
    amr?: string[];
    /** The `max_age` that this sign-in asked for, and met. */
    maxAge?: number;
    /** A hash of the provider's claims challenge, if this sign-in answered one. */
    challenge?: string;
  };
  /** The newest one that passed verification. */
  idToken: Id;
  /** With `mergeUserinfo`: what userinfo said at sign-in. It fills the ID token's gaps. */
  userinfo?: Claims;
  /** The user's claims that the ID token leaves out, and that any later one replaces. */
  kept?: Claims;
  /** The user's claims that replace the ID token's. Without a `value`, the claim has gone. */
  changed?: Record<string, { value?: unknown }>;
  /** The sources whose last answer did not fit `claims`, with the claims that it would have changed. */
  unfit?: { id_token?: string[]; userinfo?: string[] };
  /** Where no source is named: what `checks/two-sources/` knows of userinfo. */
  bothSources?: {
    /** Its last answer that was taken. */
    userinfo: Claims;
    /** The claims on which its first answer and the user's claims differed. */
    differed: string[];
    /** While there is `unfit`: the claims that may hold roles, as the user would have them otherwise. */
    held?: Claims;
    /** `userinfo` and `held` count only while the record has this stamp. */
    stamp: string;
  };
  /** Where no source is named: a hash of the first value of each claim that a refreshed ID token has changed. */
  firstClaims?: Record<string, string>;
  /** For earlier versions: a hash of each claim that userinfo gave at first. */
  firstUserinfo?: Record<string, string>;
  /** The same of its last answer, or `refused` if it failed at sign-in, other than by an outage. */
  lastUserinfo?: 'refused' | Record<string, string>;
  /** Userinfo gave no answer at sign-in, so until this time a check is due at once. Only a confirming check clears it. */
  askUserinfoUntil?: number;
  /** The `generation` whose ID token has not been verified yet, so that the claims are still the old ones. */
  unverified?: number;
  /** The refresh of this `generation` brought no ID token that could be taken. */
  missedIdToken?: { generation: number; why: 'absent' | 'invalid' };
  /** While this is the `generation`, its refresh has been refused in words that Lanyard could not read. */
  refusedGeneration?: number;
  /** The name of the provider's profile, as it was last known. */
  profile?: string;
  scopes: readonly string[];
  /** What the sign-in asked for, apart from its APIs' scopes. Kept where the profile says that a refresh repeats it. */
  askedScopes?: readonly string[];
  refreshToken?: Refresh;
  refreshLife?: { renewAt: number; expiresAt: number };
  dpopKey?: DpopKey;
  /**
   * Says that a refresh is in flight. It is set just before the refresh token is sent, and cleared when the outcome is
   * saved. `beat` counts the owner's heartbeats.
   */
  mark?: { owner: string; beat: number };
  /** The tokens of APIs that have their own, by `ApiGrant.key`. */
  apis?: Record<string, TokenSlot<Access>>;
  /** The key of the API whose token the last refresh was for, if it was for one. */
  lastApi?: string;
  /** The last refresh was a check's, and not for a token that had been refused. */
  lastWasCheck?: boolean;
  /** The start of the last check that confirmed the user. */
  checkedAt?: number;
  /** The start of the last check that saved userinfo's claims, though its verdict was unknown. */
  partlyCheckedAt?: number;
  /**
   * The start of a check in which userinfo refused the user. Until it takes them again, the session reads as
   * signed out.
   */
  withheldAt?: number;
  /** The app's own JSON. */
  data?: unknown;
  /** The last write of `data` by each of the last few processes, so that one can tell whether its own has landed. */
  dataWrites?: string[];
}

export type SessionRecord = Readonly<Format1<IdToken, AccessToken, RefreshToken>>;
type Encoded = Format1<string, string, string>;

function mapTokens<From, To>(
  apis: Record<string, TokenSlot<From>> | undefined,
  convert: (token: From) => To,
) {
  const converted = (slot: TokenSlot<From>) => ({
    ...slot,
    access: { ...slot.access, token: convert(slot.access.token) },
  });
  return apis && Object.fromEntries(Object.entries(apis).map(([key, slot]) => [key, converted(slot)]));
}

/** The seal shows that Lanyard wrote `value`, so its version tells its shape. */
export function decodeRecord(value: unknown): SessionRecord | undefined {
  if (!isObject(value) || value.version !== 1) return undefined;
  const record = value as unknown as Encoded;
  const { idToken, access, refreshToken, scopes, apis } = record;
  Object.freeze(scopes);
  // Changed in place, to save a copy on every request. Nothing else holds this object.
  return Object.assign(record, {
    idToken: new IdToken(idToken),
    access: Object.assign(access, { token: new AccessToken(access.token) }),
    refreshToken: refreshToken === undefined ? undefined : new RefreshToken(refreshToken),
    apis: mapTokens(apis, (token) => new AccessToken(token)),
  });
}

export function encodeRecord(record: SessionRecord): Encoded {
  return {
    ...record,
    idToken: record.idToken.reveal(),
    access: { ...record.access, token: record.access.token.reveal() },
    refreshToken: record.refreshToken?.reveal(),
    apis: mapTokens(record.apis, (token) => token.reveal()),
  };
}

/** Whether the session may be used on this host. A record or a request that names no host passes. */
export function isGoodOn(record: SessionRecord, host: string | undefined): boolean {
  return record.host === undefined || host === undefined || record.host === host;
}

/** The slot of the API with this key, or with none that of the sign-in's token. */
export function slotOf(record: SessionRecord, api: string | undefined): TokenSlot {
  return api === undefined ? record : (record.apis?.[api] ?? { access: NO_ACCESS, generation: 0 });
}

export function withSlot(
  record: SessionRecord,
  api: string | undefined,
  changes: Partial<TokenSlot>,
): SessionRecord {
  if (api === undefined) return { ...record, ...changes };
  return { ...record, apis: { ...record.apis, [api]: { ...slotOf(record, api), ...changes } } };
}
