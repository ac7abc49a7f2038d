import { hasCode } from '../../errors.js';
import { Backlog } from '../../support/backlog.js';
import { digest } from '../../support/random.js';
import type { Background } from '../../support/waiting.js';
import { KIB } from '../../transport/body.js';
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

const MAX_HELD_TOKEN_LENGTH = 16 * KIB;
const MAX_SID_LENGTH = KIB;

interface Parts {
  trust: Trust;
  records: Records;
  markers: LogoutMarkers;
  ender: SessionEnder;
  held: Background;
  /** The longest that an untouched record lives. */
  idleMs: number;
}

interface Logout {
  claims: LogoutTokenClaims;
  receivedAt: number;
}

const keyOf = ({ sid, sub }: { sid?: string; sub?: string }) =>
  sid === undefined ? `sub ${sub}` : `sid ${sid}`;

function ends({ claims, receivedAt }: Logout, { signIn, createdAt }: SessionRecord): boolean {
  if (claims.sid === undefined) return signIn.iat <= claims.iat;
  // A logout that was held must spare a user who has meanwhile authenticated again, and got the same `sid`.
  return createdAt <= receivedAt || (signIn.auth_time ?? 0) <= claims.iat;
}

/**
 * Logouts that the provider reports. Many send each only once, so one that meets an outage is held and applied later.
 * What anyone could have sent is held apart, so that it cannot crowd out a verified logout.
 */
export class ProviderLogouts {
  readonly #parts: Parts;
  readonly #verified: Backlog<Logout>;
  readonly #unverified: Backlog<string>;
  readonly #unsigned: Backlog<string>;

  constructor(parts: Parts) {
    this.#parts = parts;
    const limits = { capacity: 1_000, patienceMs: parts.idleMs, longestDelayMs: 500, background: parts.held };
    this.#verified = new Backlog((logout) => this.#apply(logout), { ...limits, capacity: 10_000 });
    this.#unsigned = new Backlog((sid) => this.#endBySid(sid), limits);
    this.#unverified = new Backlog((jwt) => this.#verifyLate(jwt), {
      ...limits,
      patienceMs: LOGOUT_TOKEN_MAX_AGE * 1000,
    });
  }

  /** Back-Channel Logout 1.0. */
  async backChannel(jwt: string): Promise<void> {
    const claims = await verifyLogoutToken(this.#parts.trust, jwt).catch((error: unknown) => {
      if (!hasCode(error, 'invalid_token') && jwt.length <= MAX_HELD_TOKEN_LENGTH)
        this.#unverified.set(digest(jwt), jwt);
      throw error;
    });
    await this.#applyOrHold(claims);
  }

  /** Front-Channel Logout 1.0. It is unsigned, so it revokes nothing and leaves no marker. */
  async frontChannel(sid: string): Promise<void> {
    await this.#endBySid(sid).catch((error: unknown) => {
      if (sid.length <= MAX_SID_LENGTH) this.#unsigned.set(sid, sid);
      throw error;
    });
  }

  /** Whether a logout that the store has not yet taken ends this session. */
  holdsLogoutOf(record: SessionRecord): boolean {
    if (this.#verified.size + this.#unsigned.size === 0) return false;
    const { sid, sub } = record.signIn;
    if (sid !== undefined && this.#unsigned.get(sid)) return true;
    const held = [keyOf({ sid, sub }), keyOf({ sub })].map((key) => this.#verified.get(key));
    return held.some((logout) => logout && ends(logout, record));
  }

  async #verifyLate(jwt: string): Promise<void> {
    try {
      await this.#applyOrHold(await verifyLogoutToken(this.#parts.trust, jwt));
    } catch (error) {
      if (!hasCode(error, 'invalid_token') && !hasCode(error, 'store_unavailable')) throw error;
    }
  }

  async #applyOrHold({ iss, aud, iat, jti, sid, sub }: LogoutTokenClaims): Promise<void> {
    const logout = { claims: { iss, aud, iat, jti, sid, sub }, receivedAt: Date.now() };
    const key = keyOf(logout.claims);
    const isNewest = () => iat >= (this.#verified.get(key)?.claims.iat ?? iat);
    try {
      await this.#apply(logout);
    } catch (error) {
      if (isNewest()) this.#verified.set(key, logout);
      throw error;
    }
  }

  #apply(logout: Logout): Promise<void> {
    const { records, markers, ender } = this.#parts;
    const { sid, sub = '' } = logout.claims;
    return markers.once(logout.claims, async () => {
      try {
        await markers.leave(logout.claims);
      } finally {
        // A store that is full refuses the marker, but can still delete.
        const ids = await (sid === undefined ? records.find('sub', sub) : records.find('sid', sid));
        await ender.endMany(ids, 'provider', { only: (record) => ends(logout, record) });
      }
    });
  }

  async #endBySid(sid: string): Promise<void> {
    const { records, ender } = this.#parts;
    await ender.endMany(await records.find('sid', sid), 'provider', { revoke: false });
  }
}
