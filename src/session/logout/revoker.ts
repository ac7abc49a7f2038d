import { debug } from '../../debug.js';
import { hasCode, LanyardError } from '../../errors.js';
import { reportAs, timed } from '../../events.js';
import { outcomeOf } from '../../provider/failures.js';
import type { Tokens } from '../../provider/grants.js';
import type { Provider } from '../../provider/provider.js';
import { revoke } from '../../provider/revocation.js';
import { Backlog } from '../../support/backlog.js';
import { bytesOf, type Quota } from '../../support/quota.js';
import { digest } from '../../support/random.js';
import type { Priority } from '../../support/throttle/throttle.js';
import type { Background } from '../../support/waiting.js';
import type { AccessToken, RefreshToken } from '../../tokens/tokens.js';
import { asText } from '../../transport/spelling.js';
import type { Records } from '../records/records.js';

export type Revocable = Partial<Pick<Tokens, 'refreshToken' | 'access'>> & {
  /** Whose tokens they are. */
  signIn: { sub?: unknown; sid?: unknown } | undefined;
};

/**
 * If a first try has queued for this long, the user may have signed in again meanwhile. It then gets the same check as
 * a retry.
 */
const LATE_MS = 250;

const NOT_REVOKED =
  'The provider does not revoke this kind of token (unsupported_token_type), so after a logout it works until it expires.';

interface Revocation {
  token: RefreshToken | AccessToken;
  sub: string | undefined;
  sid: string | undefined;
  /** When it was first wanted. */
  since: number;
}

interface Parts {
  provider: Provider;
  records: Pick<Records, 'find' | 'read'>;
  background: Background;
  retrying: Background;
  quota: Quota;
  /** Without it, the profile decides. */
  isOn: boolean | undefined;
}

const isWorthRetrying = (error: unknown) =>
  hasCode(error, 'provider_unavailable') || hasCode(error, 'store_unavailable');

/** Revokes the tokens of ended sessions in the background, at a rate that the provider takes, and through an outage. */
export class Revoker {
  readonly #parts: Parts;
  readonly #retries: Backlog<Revocation>;

  constructor(parts: Parts) {
    const limits = {
      quota: parts.quota,
      patienceMs: 10 * 60_000,
      longestDelayMs: 5_000,
      background: parts.retrying,
    };
    this.#retries = new Backlog((revocation) => this.#retry(revocation), limits);
    this.#parts = parts;
  }

  /** Settles after the first try, and never rejects. */
  async revoke({ refreshToken, access, signIn }: Revocable, priority: Priority = 'urgent'): Promise<void> {
    const { provider, background, isOn } = this.#parts;
    const token = refreshToken ?? access?.token;
    if (!token || isOn === false) return;
    const revocation = { token, sub: asText(signIn?.sub), sid: asText(signIn?.sid), since: Date.now() };
    const report = reportAs(timed(provider.emit), 'revocation');
    const sending = this.#send(revocation, priority).catch((error: unknown) => {
      const share = {
        group: provider.settings.issuer,
        bytes: bytesOf(token.reveal() + revocation.sub + revocation.sid),
      };
      if (isWorthRetrying(error)) this.#retries.set(digest(token.reveal()), revocation, share);
      report(error);
    });
    await background.track(sending);
  }

  async #retry(revocation: Revocation): Promise<void> {
    await this.#send(revocation, 'normal', true).catch((error: unknown) => {
      if (isWorthRetrying(error)) throw error;
      reportAs(this.#parts.provider.emit, 'revocation')(error);
    });
  }

  /** Whether the user has signed in again, perhaps on the same grant. Revoking it would then kill the new session. */
  async #hasSignedInAgain({ sub, sid, since }: Revocation): Promise<boolean> {
    const { records } = this.#parts;
    if (sub === undefined) return false;
    const { ids, otherNames } = await (sid === undefined
      ? records.find('sub', sub)
      : records.find('sid', sid));
    if (otherNames.length > 0 || (sid !== undefined && ids.length > 0)) return true;
    for (const id of ids) if (((await records.read(id))?.record.createdAt ?? 0) >= since) return true;
    return false;
  }

  async #send(revocation: Revocation, priority: Priority, isRetry = false): Promise<void> {
    const { token, since } = revocation;
    const { provider, isOn } = this.#parts;
    if (!(isOn ?? (await provider.profile()).revokesAtLogout)) return;
    if (!(await provider.discovery.metadata()).revocation_endpoint) return;
    const permit = await provider.throttles.revocation.acquire(priority);
    try {
      if ((isRetry || Date.now() - since >= LATE_MS) && (await this.#hasSignedInAgain(revocation))) {
        debug?.('logout: a late revocation is dropped, as the user has signed in again');
        return permit.release();
      }
      await revoke(provider, token.reveal(), token.kind);
      permit.release({ result: 'answered' });
    } catch (error) {
      permit.release(error instanceof LanyardError ? outcomeOf(error) : undefined);
      // RFC 7009, 2.2.1. It would come at every logout, and nobody can mend it.
      if (!hasCode(error, 'provider_rejected') || error.providerError !== 'unsupported_token_type')
        throw error;
      provider.warnOnce('not_revoked', NOT_REVOKED);
    }
  }
}
