import { hasCode } from '../../errors.js';
import { Backlog } from '../../support/backlog.js';
import { bytesOf, detached } from '../../support/quota.js';
import { digest } from '../../support/random.js';
import type { Background } from '../../support/waiting.js';
import { KIB } from '../../transport/body.js';
import { peekPayload } from '../../verify/jwt.js';
import {
  LOGOUT_TOKEN_MAX_AGE,
  type LogoutTokenClaims,
  verifyLogoutToken,
} from '../../verify/logout-token.js';
import type { Trust } from '../../verify/trust.js';
import type { SessionRecord } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { SessionEnder } from './ender.js';
import type { LogoutMarkers } from './logout-markers.js';
import type { LogoutQuotas } from './quotas.js';

const MAX_HELD_TOKEN_LENGTH = 16 * KIB;
const MAX_SID_LENGTH = KIB;

/**
 * By provider, the objects that hold a logout for it. A `providers` function may give new options in the middle of an
 * outage, and the object that is made for those must see the logouts that the old one holds.
 */
export type LogoutHolders = Map<string, Set<ProviderLogouts>>;

interface Parts {
  trust: Trust;
  records: Records;
  markers: LogoutMarkers;
  ender: SessionEnder;
  held: Background;
  quotas: LogoutQuotas;
  /** Tells this provider's share of a quota from the others'. */
  group: string;
  holders: LogoutHolders;
  /** The option `logout.frontChannel`. */
  takesUnsigned: boolean;
  forwardLogout: ForwardLogout;
  /** The longest that an untouched record lives. */
  idleMs: number;
}

/** Whether a logout is also forwarded to the app's other names for this client. */
type Reach = 'this name' | 'all names';

interface Logout {
  claims: LogoutTokenClaims;
  receivedAt: number;
}

interface UnsignedLogout {
  sid: string;
  receivedAt: number;
}

/**
 * How an entry of `providers` receives a logout from another entry with the same issuer and client. See
 * `web/providers/shared-client.ts`.
 */
export interface ForwardedLogouts {
  applyVerified(logout: Logout): Promise<void>;
  applyUnsigned(logout: UnsignedLogout): Promise<void>;
}

/** Runs `action` at the app's other names for this client. `names` are those known to have a session to end. */
export type ForwardLogout = (
  names: (string | undefined)[],
  action: (other: ForwardedLogouts) => Promise<void>,
) => Promise<void>;

const logoutOf = ({ iss, aud, iat, jti, sid, sub }: LogoutTokenClaims, receivedAt: number): Logout => ({
  claims: { iss, aud, iat, jti, sid, sub },
  receivedAt,
});

const keyOf = ({ sid, sub }: { sid?: string; sub?: string }) =>
  sid === undefined ? `sub ${sub}` : `sid ${sid}`;

/** For `ends`. The time of its arrival stands in for the time of issue. */
const asSigned = ({ sid, receivedAt }: UnsignedLogout) => ({
  claims: { sid, iat: receivedAt / 1000 },
  receivedAt,
});

function ends(
  { claims, receivedAt }: { claims: Pick<LogoutTokenClaims, 'sid' | 'iat'>; receivedAt: number },
  { signIn, createdAt }: SessionRecord,
): boolean {
  if (claims.sid === undefined) return signIn.iat <= claims.iat;
  // A logout that was held must spare a user who has meanwhile authenticated again, and got the same `sid`.
  return createdAt <= receivedAt || (signIn.auth_time ?? 0) <= claims.iat;
}

/**
 * Logouts that the provider reports. Many send each only once, so one that meets an outage is held and applied later.
 * What anyone could have sent is held apart, so that it cannot crowd out a verified logout.
 */
export class ProviderLogouts implements ForwardedLogouts {
  readonly #parts: Parts;
  readonly #verified: Backlog<Logout>;
  readonly #unverified: Backlog<{ jwt: string; receivedAt: number }>;
  readonly #unsigned: Backlog<UnsignedLogout>;

  constructor(parts: Parts) {
    this.#parts = parts;
    const { quotas, idleMs, held } = parts;
    const limits = {
      patienceMs: idleMs,
      longestDelayMs: 500,
      background: held,
      onEmpty: () => this.#updateHolders(),
    };
    this.#verified = new Backlog((logout) => this.#apply(logout, 'all names'), {
      ...limits,
      quota: quotas.verified,
    });
    this.#unsigned = new Backlog((logout) => this.#endBySid(logout, 'all names'), {
      ...limits,
      quota: quotas.sid,
    });
    this.#unverified = new Backlog(({ jwt, receivedAt }) => this.#verifyLate(jwt, receivedAt), {
      ...limits,
      quota: quotas.token,
      patienceMs: LOGOUT_TOKEN_MAX_AGE * 1000,
    });
  }

  /** Back-Channel Logout 1.0. */
  async backChannel(jwt: string, receivedAt: number): Promise<void> {
    const claims = await verifyLogoutToken(this.#parts.trust, jwt).catch(async (error: unknown) => {
      if (!hasCode(error, 'invalid_token') && jwt.length <= MAX_HELD_TOKEN_LENGTH)
        await this.#holdUnverified(detached(jwt), receivedAt);
      throw error;
    });
    await this.#applyOrHold(logoutOf(claims, receivedAt), 'all names');
  }

  /** Front-Channel Logout 1.0. It is unsigned, so it revokes nothing and leaves no marker. */
  frontChannel(sid: string, receivedAt: number): Promise<void> {
    return this.#endBySidOrHold({ sid, receivedAt }, 'all names');
  }

  applyVerified(logout: Logout): Promise<void> {
    return this.#applyOrHold(logout, 'this name');
  }

  async applyUnsigned(logout: UnsignedLogout): Promise<void> {
    if (this.#parts.takesUnsigned) await this.#endBySidOrHold(logout, 'this name');
  }

  /** Whether a logout that the store has not yet taken ends this session. */
  holdsLogoutOf(record: SessionRecord): boolean {
    const holders = this.#parts.holders.get(this.#parts.group);
    return holders !== undefined && [...holders].some((holder) => holder.#holds(record));
  }

  #updateHolders(): void {
    const { holders, group } = this.#parts;
    const ours = holders.get(group) ?? new Set();
    if (this.#verified.size + this.#unsigned.size > 0) ours.add(this);
    else ours.delete(this);
    if (ours.size > 0) holders.set(group, ours);
    else holders.delete(group);
  }

  #holds(record: SessionRecord): boolean {
    const { sid, sub } = record.signIn;
    const unsigned = sid === undefined ? undefined : this.#unsigned.get(sid);
    if (unsigned && ends(asSigned(unsigned), record)) return true;
    const held = [keyOf({ sid, sub }), keyOf({ sub })].map((key) => this.#verified.get(key));
    return held.some((logout) => logout && ends(logout, record));
  }

  /**
   * Holds a logout token until the keys can be fetched. A flood of forged tokens must not push out a real one. Few
   * forgeries name a live session, so a token that does gets a quota group of its own.
   */
  async #holdUnverified(jwt: string, receivedAt: number): Promise<void> {
    const { records, group } = this.#parts;
    const { sid, sub } = peekPayload(jwt);
    const [index, value] = sid == null ? (['sub', sub] as const) : (['sid', sid] as const);
    const found = typeof value === 'string' && (await records.find(index, value).catch(() => undefined));
    const subject =
      found && found.ids.length + found.otherNames.length > 0 ? digest(`${index} ${value}`) : '';
    this.#unverified.set(
      digest(jwt),
      { jwt, receivedAt },
      { group: `${group} ${subject}`, bytes: bytesOf(jwt) },
    );
  }

  async #verifyLate(jwt: string, receivedAt: number): Promise<void> {
    const claims = await verifyLogoutToken(this.#parts.trust, jwt).catch((error: unknown) =>
      hasCode(error, 'invalid_token') ? undefined : Promise.reject(error),
    );
    // If it cannot be applied, it is now held among the verified ones.
    if (claims) await this.#applyOrHold(logoutOf(claims, receivedAt), 'all names').catch(() => {});
  }

  async #applyOrHold(logout: Logout, reach: Reach): Promise<void> {
    const key = keyOf(logout.claims);
    await this.#apply(logout, reach).catch((error: unknown) => {
      const isNewest = logout.claims.iat >= (this.#verified.get(key)?.claims.iat ?? logout.claims.iat);
      if (isNewest)
        this.#verified.set(key, logout, { group: this.#parts.group, bytes: bytesOf(JSON.stringify(logout)) });
      this.#updateHolders();
      throw error;
    });
  }

  #apply(logout: Logout, reach: Reach): Promise<void> {
    const { records, markers, ender, forwardLogout } = this.#parts;
    const { sid, sub = '' } = logout.claims;
    return markers.once(logout.claims, async () => {
      try {
        await markers.leave(logout.claims);
      } finally {
        // A store that is full refuses the marker, but can still delete.
        const { ids, otherNames } = await (sid === undefined
          ? records.find('sub', sub)
          : records.find('sid', sid));
        await ender
          .endMany(ids, 'provider', { only: (record) => ends(logout, record) })
          .finally(
            () => reach === 'all names' && forwardLogout(otherNames, (other) => other.applyVerified(logout)),
          );
      }
    });
  }

  async #endBySidOrHold(logout: UnsignedLogout, reach: Reach): Promise<void> {
    await this.#endBySid(logout, reach).catch((error: unknown) => {
      if (logout.sid.length > MAX_SID_LENGTH) throw error;
      const sid = detached(logout.sid);
      const receivedAt = Math.max(logout.receivedAt, this.#unsigned.get(sid)?.receivedAt ?? 0);
      this.#unsigned.set(sid, { sid, receivedAt }, { group: this.#parts.group, bytes: bytesOf(sid) });
      this.#updateHolders();
      throw error;
    });
  }

  async #endBySid(logout: UnsignedLogout, reach: Reach): Promise<void> {
    const { records, ender, forwardLogout } = this.#parts;
    const { ids, otherNames } = await records.find('sid', logout.sid);
    await ender
      .endMany(ids, 'provider', { revoke: false, only: (record) => ends(asSigned(logout), record) })
      .finally(
        () => reach === 'all names' && forwardLogout(otherNames, (other) => other.applyUnsigned(logout)),
      );
  }
}
