import { issuerNames } from '../../discovery/issuer.js';
import { LanyardError } from '../../errors.js';
import { reportAs } from '../../events.js';
import { retryAt } from '../../provider/failures.js';
import { requestGrant, type Tokens } from '../../provider/grants.js';
import type { Provider } from '../../provider/provider.js';
import { type Background, SharedWork, within } from '../../support/waiting.js';
import type { IdToken, RefreshToken } from '../../tokens/tokens.js';
import { peekClaims, verifyIdToken } from '../../verify/id-token.js';
import type { SessionEnder } from '../logout/ender.js';
import { withIdToken } from '../records/claim-updates.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, Stored } from '../records/records.js';
import { type RefreshCoordinator, sessionEnded } from './coordinator.js';
import type { WriteRetrier } from './write-retrier.js';

/** Callers wait this long for the new claims. A slow key set delays the claims, not the calls. */
const VERIFY_WAIT_MS = 250;

interface Parts {
  provider: Provider;
  records: Records;
  coordinator: RefreshCoordinator;
  ender: SessionEnder;
  retrier: WriteRetrier;
  background: Background;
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

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  /** Gives a record whose tokens are newer than `generation`. */
  refresh(id: string, generation: number): Promise<SessionRecord> {
    const { coordinator, background } = this.#parts;
    return this.#running.run(`${id}:${generation}`, () =>
      background.track(coordinator.coordinate(id, generation, (marked) => this.#spend(id, marked))),
    );
  }

  /** For an active user: renews, without waiting, a refresh token that would die unused. */
  keepAlive({ id, readAt: now, record: { refreshLife, generation, backoff } }: Stored): void {
    // One that has died is left alone. Presenting it would end a session that may never need it.
    if (!refreshLife || now < refreshLife.renewAt || now >= refreshLife.expiresAt) return;
    // A failure has its own event, and the next request tries again.
    if (!backoff || backoff.until <= now) this.refresh(id, generation).catch(() => {});
  }

  /** Set while the provider has answered and the store has not yet taken the answer. */
  obstacle(id: string): LanyardError | undefined {
    if (!this.#parts.retrier.isPending(id)) return undefined;
    return new LanyardError(
      'store_unavailable',
      'The new tokens are held until the session store takes them.',
    );
  }

  async #spend(id: string, spent: SessionRecord): Promise<SessionRecord> {
    const { provider } = this.#parts;
    if (!spent.refreshToken) throw sessionEnded('The session has no refresh token.');
    const parameters = { refresh_token: spent.refreshToken.reveal() };
    const result = await requestGrant(provider, 'refresh_token', parameters, spent.dpopKey);
    if (result.outcome === 'granted') return this.#granted(id, spent, result);
    if (result.outcome === 'dead') return this.#dead(id, spent, result.reason);
    await this.#backOff(id, spent, result.error, result.refreshToken);
    throw this.#failed(id, spent, result.error);
  }

  async #granted(id: string, spent: SessionRecord, tokens: Tokens): Promise<SessionRecord> {
    const { provider, ender, retrier, background } = this.#parts;
    const { access, idToken, refreshLife, refreshToken = spent.refreshToken, scopes = spent.scopes } = tokens;
    if (idToken && namesSomeoneElse(idToken, spent.signIn)) {
      ender.revoke(tokens);
      await retrier.run(id, () => ender.end(id, 'identity_changed'));
      throw this.#failed(
        id,
        spent,
        sessionEnded('The refreshed ID token names another user (sub) or issuer (iss).'),
      );
    }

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
    provider.emit({ type: 'refresh', sessionId: id, sub: spent.signIn.sub, rotated });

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

  async #dead(id: string, spent: SessionRecord, reason: string): Promise<SessionRecord> {
    const { records, ender } = this.#parts;
    // One more read: if someone else has saved newer tokens, it was only our copy that was dead.
    for (let stored = await records.read(id); stored; stored = await records.read(id)) {
      if (stored.record.generation !== spent.generation) return stored.record;
      if (await ender.endDead(stored)) break;
    }
    throw this.#failed(
      id,
      spent,
      sessionEnded(`The provider no longer accepts the refresh token (${reason}).`),
    );
  }

  async #backOff(
    id: string,
    spent: SessionRecord,
    error: LanyardError,
    rotated?: RefreshToken,
  ): Promise<void> {
    const { provider, records, ender } = this.#parts;
    const failures = (spent.backoff?.failures ?? 0) + 1;
    const backoff = { until: retryAt(failures, error), failures, code: error.code, message: error.message };
    if (rotated && rotated.reveal() !== spent.refreshToken?.reveal()) {
      if (!(await this.#save(id, spent, { refreshToken: rotated, backoff })))
        await ender.revokeLate(id, { refreshToken: rotated });
      return;
    }
    const isOurs = (record: SessionRecord) => record.mark?.owner === spent.mark?.owner;
    await records
      .update(id, (record) => (isOurs(record) ? { ...record, backoff, mark: undefined } : undefined))
      .catch(reportAs(provider.emit, 'store'));
  }

  #failed(id: string, { signIn }: SessionRecord, error: LanyardError): LanyardError {
    this.#parts.provider.emit({ type: 'refresh_failed', sessionId: id, sub: signIn.sub, error });
    return error;
  }
}
