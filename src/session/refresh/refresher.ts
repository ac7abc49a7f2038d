import { issuerNames } from '../../discovery/issuer.js';
import { LanyardError } from '../../errors.js';
import { type Emit, reportAs, timed } from '../../events.js';
import { requestGrant, type Tokens } from '../../provider/grants.js';
import type { Provider } from '../../provider/provider.js';
import { type Background, SharedWork, type Wait, within } from '../../support/waiting.js';
import type { IdToken, RefreshToken } from '../../tokens/tokens.js';
import { peekClaims, verifyIdToken } from '../../verify/id-token.js';
import type { SessionEnder } from '../logout/ender.js';
import type { Revoker } from '../logout/revoker.js';
import { withIdToken } from '../records/claim-updates.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, Stored } from '../records/records.js';
import type { Backoffs } from './backoff.js';
import { type RefreshCoordinator, sessionEnded, type Turn } from './coordinator.js';
import type { WriteRetrier } from './write-retrier.js';

/** Callers wait this long for the new claims. A slow key set delays the claims, not the calls. */
const VERIFY_WAIT_MS = 250;

interface Parts {
  provider: Provider;
  records: Records;
  coordinator: RefreshCoordinator;
  backoffs: Backoffs;
  ender: Pick<SessionEnder, 'end' | 'endDead' | 'revokeLate'>;
  revoker: Pick<Revoker, 'revoke'>;
  retrier: WriteRetrier;
  background: Background;
}

function giveUp(): never {
  throw new Error('Nobody waits for this refresh any more.');
}

function namesSomeoneElse(idToken: IdToken, signIn: SessionRecord['signIn']): boolean {
  const { iss, sub } = peekClaims(idToken);
  const isOurIssuer =
    typeof iss !== 'string' || issuerNames(signIn.iss).includes(iss) || issuerNames(iss).includes(signIn.iss);
  return !isOurIssuer || (typeof sub === 'string' && sub !== signIn.sub);
}

/** Spends a session's refresh token, and deals with each possible answer. */
export class Refresher {
  readonly #parts: Parts;
  readonly #running = new SharedWork<SessionRecord>();
  #inFlight = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get inFlight(): number {
    return this.#inFlight;
  }

  /** Gives a record whose tokens are newer than `generation`. */
  refresh(id: string, generation: number, wait: Wait): Promise<SessionRecord> {
    const { coordinator, background } = this.#parts;
    const start = (isWanted: () => boolean) =>
      background.track(coordinator.coordinate(id, generation, isWanted, (turn) => this.#spend(id, turn)));
    return this.#running.run(`${id}:${generation}`, start, wait);
  }

  /** For an active user: renews, without waiting, a refresh token that would die unused. */
  keepAlive({ id, readAt: now, record: { refreshLife, generation, backoff } }: Stored): void {
    // One that has died is left alone. Presenting it would end a session that may never need it.
    if (!refreshLife || now < refreshLife.renewAt || now >= refreshLife.expiresAt) return;
    if ((backoff && backoff.until > now) || this.#running.has(`${id}:${generation}`)) return;
    const wait: Wait = (work) => within(work, this.#parts.provider.http.timeoutMs, giveUp);
    // A failure has its own event, and the next request tries again.
    this.refresh(id, generation, wait).catch(() => {});
  }

  /** Set while the provider has answered and the store has not yet taken the answer. */
  obstacle(id: string): LanyardError | undefined {
    if (!this.#parts.retrier.isPending(id)) return undefined;
    return new LanyardError(
      'store_unavailable',
      'The new tokens are held until the session store takes them.',
    );
  }

  async #spend(id: string, { marked: spent, permit, beforeSend }: Turn): Promise<SessionRecord> {
    const { provider } = this.#parts;
    const { refreshToken, dpopKey, signIn } = spent;
    if (!refreshToken) throw sessionEnded('The session has no refresh token.');
    const emit = timed(provider.emit);
    const fail = (error: LanyardError) => {
      emit({ type: 'refresh_failed', sessionId: id, sub: signIn.sub, error });
      return error;
    };
    const parameters = { refresh_token: refreshToken.reveal() };
    this.#inFlight++;
    const result = await requestGrant(provider, 'refresh_token', parameters, {
      permit,
      dpopKey,
      beforeSend,
    }).finally(() => this.#inFlight--);

    if (result.outcome === 'failed') {
      const latest = await this.#backOff(id, spent, result.error, result.refreshToken);
      // This process may have been paused, and another have done the work.
      if (latest && latest.generation !== spent.generation) return latest;
      throw fail(result.error);
    }
    if (result.outcome === 'dead') {
      const newer = await this.#endUnlessRenewed(id, spent);
      if (newer) return newer;
      throw fail(
        sessionEnded(
          `The provider no longer accepts the refresh token (${result.reason}).`,
          result.error.providerError,
        ),
      );
    }
    if (result.idToken && namesSomeoneElse(result.idToken, signIn)) {
      const { revoker, retrier, ender } = this.#parts;
      revoker.revoke(result);
      await retrier.run(id, () => ender.end(id, 'identity_changed'));
      throw fail(sessionEnded('The refreshed ID token names another user (sub) or issuer (iss).'));
    }
    return this.#granted(id, spent, result, emit);
  }

  async #granted(id: string, spent: SessionRecord, tokens: Tokens, emit: Emit): Promise<SessionRecord> {
    const { provider, ender, background } = this.#parts;
    const { access, idToken, refreshLife, refreshToken = spent.refreshToken, scopes = spent.scopes } = tokens;

    // The old refresh token is spent. Nothing that can fail comes before this write.
    const generation = spent.generation + 1;
    const saved = await this.#save(id, spent, {
      access,
      refreshToken,
      refreshLife,
      scopes,
      generation,
      backoff: undefined,
    });
    if (!saved) {
      await ender.revokeLate(id, tokens);
      throw sessionEnded();
    }
    const rotated = refreshToken?.reveal() !== spent.refreshToken?.reveal();
    emit({ type: 'refresh', sessionId: id, sub: spent.signIn.sub, rotated });

    if (idToken) {
      const adopting = this.#adopt(id, { ...spent, idToken, generation }).catch(
        reportAs(provider.emit, 'id_token'),
      );
      await within(background.track(adopting), VERIFY_WAIT_MS, () => {});
    }
    return saved;
  }

  /** Applies `changes` to the record whose token was spent, once, and takes the mark off. */
  #save(
    id: string,
    spent: SessionRecord,
    changes: Partial<SessionRecord>,
  ): Promise<SessionRecord | undefined> {
    const { records, retrier } = this.#parts;
    const isSpent = (record: SessionRecord) =>
      record.generation === spent.generation &&
      record.refreshToken?.reveal() === spent.refreshToken?.reveal();
    return retrier.run(id, () =>
      records.update(id, (record) =>
        isSpent(record) ? { ...record, ...changes, mark: undefined } : undefined,
      ),
    );
  }

  /** Stores a refreshed ID token, if it passes. Otherwise the old one and its claims stay. */
  async #adopt(id: string, candidate: SessionRecord): Promise<void> {
    const { provider, records } = this.#parts;
    const { idToken, signIn, generation } = candidate;
    const circumstances = { fromProvider: true, refreshed: true };
    await verifyIdToken(provider.trust, idToken.reveal(), { nonce: signIn.nonce }, circumstances);
    await records.update(id, (record) =>
      record.generation === generation ? withIdToken(record, idToken, provider.settings.claims) : undefined,
    );
  }

  /** One more read: if someone else has saved newer tokens, it was only our copy that was dead. */
  async #endUnlessRenewed(id: string, spent: SessionRecord): Promise<SessionRecord | undefined> {
    const { records, ender } = this.#parts;
    for (let stored = await records.read(id); stored; stored = await records.read(id)) {
      if (stored.record.generation !== spent.generation) return stored.record;
      if (await ender.endDead(stored)) break;
    }
    return undefined;
  }

  async #backOff(
    id: string,
    spent: SessionRecord,
    error: LanyardError,
    rotated?: RefreshToken,
  ): Promise<SessionRecord | undefined> {
    const { provider, records, ender, backoffs } = this.#parts;
    const backoff = await backoffs.start(id, spent.backoff, error);
    if (rotated && rotated.reveal() !== spent.refreshToken?.reveal()) {
      const saved = await this.#save(id, spent, { refreshToken: rotated, backoff });
      if (!saved) await ender.revokeLate(id, { refreshToken: rotated });
      return saved;
    }
    const isOurs = (record: SessionRecord) => record.mark?.owner === spent.mark?.owner;
    return records
      .update(id, (record) => (isOurs(record) ? { ...record, backoff, mark: undefined } : undefined))
      .catch(reportAs(provider.emit, 'store'));
  }
}
