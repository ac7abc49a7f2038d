import { issuerNames } from '../../discovery/issuer.js';
import { forOperator, hasCode, LanyardError, providerDetails } from '../../errors.js';
import { type Emit, reportAs } from '../../events.js';
import type { GrantResult, Tokens } from '../../provider/grants.js';
import type { Provider } from '../../provider/provider.js';
import { type Background, within } from '../../support/waiting.js';
import type { IdToken } from '../../tokens/tokens.js';
import { peekClaims, verifyIdToken } from '../../verify/id-token.js';
import { FailedCheck } from '../../verify/trust.js';
import type { SessionEnder } from '../logout/ender.js';
import type { Revoker } from '../logout/revoker.js';
import { sessionEnded } from '../logout/session-ended.js';
import { type SessionRecord, slotOf, type TokenSlot, withSlot } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { Backoffs } from './backoff.js';
import { challenged } from './challenge.js';
import { hasNewerToken, type RefreshRequest } from './refresh-request.js';
import type { WriteRetrier } from './write-retrier.js';

/** Callers wait this long for the new claims. A slow key set delays the claims, not the calls. */
const VERIFY_WAIT_MS = 250;

interface Parts {
  provider: Provider;
  records: Records;
  backoffs: Backoffs;
  ender: Pick<SessionEnder, 'end' | 'endDead' | 'revokeLate'>;
  revoker: Pick<Revoker, 'revoke'>;
  retrier: WriteRetrier;
  background: Background;
  /** Gives the record with the claims of a verified ID token. If they do not fit, it gives or throws `invalid_token`. */
  withIdToken(
    record: SessionRecord,
    idToken: IdToken,
  ): Promise<{ record: SessionRecord; error?: LanyardError; isOutOfDate?: boolean }>;
}

/** One refresh: what it was for, and the record whose token it spent. */
interface RefreshAttempt {
  request: RefreshRequest;
  record: SessionRecord;
  emit: Emit;
}

/** The provider has refused one API's token in words that may also mean a dead grant. */
export class ApiRefused extends LanyardError {}

const apiRefused = (message: string, cause: LanyardError) =>
  new ApiRefused('provider_rejected', message, {
    ...providerDetails(cause),
    upstreamStatus: cause.upstreamStatus,
  });

const hasSameToken = (one: SessionRecord, other: Pick<Tokens, 'refreshToken'>) =>
  one.refreshToken?.reveal() === other.refreshToken?.reveal();

function namesSomeoneElse(idToken: IdToken, signIn: SessionRecord['signIn']): boolean {
  const { iss, sub } = peekClaims(idToken);
  const isOurIssuer =
    typeof iss !== 'string' || issuerNames(signIn.iss).includes(iss) || issuerNames(iss).includes(signIn.iss);
  return !isOurIssuer || (typeof sub === 'string' && sub !== signIn.sub);
}

function failed({ request, record, emit }: RefreshAttempt, error: LanyardError): LanyardError {
  emit({ type: 'refresh_failed', sessionId: request.id, sub: record.signIn.sub, error });
  return error;
}

/** What each answer to a refresh means for the session. */
export class RefreshOutcomes {
  readonly #parts: Parts;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Gives a record with a newer token, or throws. */
  async apply(attempt: RefreshAttempt, result: GrantResult): Promise<SessionRecord> {
    if (result.outcome === 'failed') {
      const { error, refreshToken, mayBeDead } = result;
      if (!mayBeDead) return this.#backOff(attempt, error, { refreshToken });
      if (!attempt.request.api)
        return this.#backOff(attempt, error, { refusedGeneration: attempt.request.generation });
      return this.#backOff(attempt, apiRefused(error.message, error));
    }
    if (result.outcome === 'dead') {
      if (!attempt.request.api) {
        return this.#end(
          attempt,
          sessionEnded(`The provider no longer accepts the refresh token (${result.reason}).`, result.error),
        );
      }
      if (result.challenge)
        return this.#backOff(attempt, challenged(attempt.record, result.challenge, result.error));
      const message = `The provider gives no token for this API (${result.reason}). Check "apis", and the user's consent.`;
      return this.#backOff(attempt, apiRefused(message, result.error));
    }
    if (result.idToken && namesSomeoneElse(result.idToken, attempt.record.signIn)) {
      const { revoker, retrier, ender } = this.#parts;
      revoker.revoke({ ...result, signIn: attempt.record.signIn });
      await retrier.run(attempt.request.id, () => ender.end(attempt.request.id, 'identity_changed'));
      throw failed(
        attempt,
        forOperator(
          sessionEnded('The refreshed ID token names another user (sub) or issuer (iss).'),
          'identity',
        ),
      );
    }
    return this.#granted(attempt, result);
  }

  async #granted(attempt: RefreshAttempt, tokens: Tokens): Promise<SessionRecord> {
    const { provider, ender, background } = this.#parts;
    const { request, record } = attempt;
    const { access, idToken, refreshLife, refreshToken = record.refreshToken } = tokens;
    const scopes = (!request.api && tokens.scopes) || record.scopes;

    // The old refresh token is spent. Nothing that can fail comes before this write.
    const slot = { access, generation: request.generation + 1, backoff: undefined };
    const { generation } = slot;
    const claims = idToken
      ? { unverified: generation }
      : { unverified: undefined, missedIdToken: { generation, why: 'absent' as const } };
    const changes = {
      refreshToken,
      refreshLife,
      scopes,
      lastApi: request.api?.key,
      lastWasCheck: request.isCheck,
      ...(!request.api && claims),
    };
    const saved = await this.#save(attempt, changes, slot);
    if (!saved) {
      await ender.revokeLate(request.id, { ...tokens, signIn: record.signIn });
      throw sessionEnded();
    }
    const rotated = !hasSameToken(record, { refreshToken });
    attempt.emit({ type: 'refresh', sessionId: request.id, sub: record.signIn.sub, rotated });

    // The ID token of one API's refresh has only the claims of that API's scopes.
    if (idToken && !request.api) {
      const adopting = this.#adopt(attempt, idToken).catch(reportAs(provider.emit, 'id_token'));
      await within(background.track(adopting), VERIFY_WAIT_MS, () => {});
    }
    return saved;
  }

  /** Applies the changes to the record whose token was spent, once, and takes the mark off. */
  #save(
    { request, record: attempt }: RefreshAttempt,
    changes: Partial<SessionRecord>,
    slot: Partial<TokenSlot>,
  ): Promise<SessionRecord | undefined> {
    const { records, retrier } = this.#parts;
    const change = (record: SessionRecord) =>
      !hasNewerToken(request, record) && hasSameToken(record, attempt)
        ? withSlot({ ...record, ...changes, mark: undefined }, request.api?.key, slot)
        : undefined;
    return retrier.run(request.id, () => records.update(request.id, change));
  }

  /** Stores a refreshed ID token, if it passes and no later refresh has come. Otherwise the old one and its claims stay. */
  async #adopt({ request, record: { signIn } }: RefreshAttempt, idToken: IdToken): Promise<void> {
    const { provider, records, withIdToken } = this.#parts;
    const origin = { fromProvider: true, refreshed: true };
    const generation = request.generation + 1;
    const missedIdToken = { generation, why: 'invalid' as const };
    const settle = (change: (record: SessionRecord) => SessionRecord | Promise<SessionRecord>) =>
      records.update(request.id, async (record) =>
        record.generation === generation ? { ...(await change(record)), unverified: undefined } : undefined,
      );
    try {
      await verifyIdToken(provider.trust, idToken.reveal(), { nonce: signIn.nonce }, origin);
      let unfit: LanyardError | undefined;
      await settle(async (record) => {
        const saved = await withIdToken(record, idToken);
        unfit = saved.error;
        return saved.isOutOfDate ? { ...saved.record, missedIdToken } : saved.record;
      });
      if (unfit) reportAs(provider.emit, 'id_token')(unfit);
    } catch (error) {
      // An invalid ID token is recorded, so that a check stops waiting for it. After an outage of the key set, it stays
      // unverified.
      if (hasCode(error, 'invalid_token')) await settle((record) => ({ ...record, missedIdToken }));
      const isOtherDevices =
        error instanceof FailedCheck && error.check === 'nonce' && (await provider.profile()).sharesNonce;
      if (!isOtherDevices) throw error;
    }
  }

  /**
   * Ends the session for a dead grant. It reads the record once more first: if another process has saved newer tokens,
   * only our copy was dead.
   */
  async #end(attempt: RefreshAttempt, error: LanyardError): Promise<SessionRecord> {
    const { records, ender } = this.#parts;
    const { request } = attempt;
    for (let stored = await records.read(request.id); stored; stored = await records.read(request.id)) {
      if (hasNewerToken(request, stored.record)) return stored.record;
      if (!hasSameToken(stored.record, attempt.record)) {
        throw failed(
          attempt,
          new LanyardError('provider_unavailable', 'Another refresh has come between. Try again.'),
        );
      }
      if (await ender.endDead(stored)) break;
    }
    throw failed(attempt, error);
  }

  async #backOff(
    attempt: RefreshAttempt,
    error: LanyardError,
    { refreshToken: rotated, ...changes }: Pick<SessionRecord, 'refreshToken' | 'refusedGeneration'> = {},
  ): Promise<SessionRecord> {
    const { provider, records, ender, backoffs } = this.#parts;
    const { request, record: marked } = attempt;
    const backoff = await backoffs.start(request, slotOf(marked, request.api?.key).backoff, error);
    let latest: SessionRecord | undefined;
    if (rotated && !hasSameToken(marked, { refreshToken: rotated })) {
      latest = await this.#save(attempt, { refreshToken: rotated }, { backoff });
      if (!latest) await ender.revokeLate(request.id, { refreshToken: rotated, signIn: marked.signIn });
    } else {
      const unmark = (record: SessionRecord) =>
        record.mark?.owner === marked.mark?.owner
          ? withSlot({ ...record, ...changes, mark: undefined }, request.api?.key, { backoff })
          : undefined;
      latest = await records.update(request.id, unmark).catch(reportAs(provider.emit, 'store'));
    }
    // This process may have been paused, and another have done the work.
    if (latest && hasNewerToken(request, latest)) return latest;
    throw failed(attempt, error);
  }
}
