/**
 * Renews a session's tokens, and spends each refresh token only once. `session-token.ts` asks this file for a refresh,
 * and callers in one process share it here. `coordinator.ts` lets one process go ahead, by a `lease.ts` in the store
 * and a mark on the record. `outcomes.ts` saves what the provider answered, through `write-retrier.ts` if the store is
 * down, and after a failure `backoff.ts` makes all processes wait. docs/internals/refresh.md has the protocol.
 */

import { hasCode, LanyardError } from '../../errors.js';
import { timed } from '../../events.js';
import type { Narrowing } from '../../outgoing/narrowing.js';
import type { GrantResult } from '../../provider/grants.js';
import type { Provider } from '../../provider/provider.js';
import { type Background, SharedWork, type Wait, within } from '../../support/waiting.js';
import { sessionEnded } from '../logout/session-ended.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, StoredRecord } from '../records/records.js';
import type { RefreshCoordinator, RefreshLock } from './coordinator.js';
import { ApiRefused, type RefreshOutcomes } from './outcomes.js';
import { type RefreshRequest, slotName } from './refresh-request.js';

interface Parts {
  provider: Provider;
  records: Pick<Records, 'read'>;
  coordinator: RefreshCoordinator;
  outcomes: RefreshOutcomes;
  narrowing: Narrowing;
  background: Background;
}

const keyOf = (request: RefreshRequest) => `${slotName(request)} ${request.generation}`;

function giveUp(): never {
  throw new Error('Nobody waits for this refresh any more.');
}

/** Spends a session's refresh token, once for all callers in this process who need the same access token. */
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

  /** Gives a record with a newer token than the one that `request` names. */
  refresh(request: RefreshRequest, wait: Wait): Promise<SessionRecord> {
    const { coordinator, background } = this.#parts;
    const start = (isWanted: () => boolean) =>
      coordinator
        .coordinate(request, isWanted, (lock) => this.#spend(request, lock))
        .catch(async (error: unknown) => {
          if (error instanceof ApiRefused && error.providerError !== 'invalid_scope')
            await this.#checkGrant(request.id);
          throw error;
        });
    return this.#running.run(keyOf(request), (isWanted) => background.track(start(isWanted)), wait);
  }

  /** For an active user: renews, without waiting, a refresh token that would die unused. */
  keepAlive({ id, readAt: now, record: { refreshLife, generation, backoff } }: StoredRecord): void {
    // An expired refresh token is left alone. Presenting it would end a session that may never call an API.
    if (!refreshLife || now < refreshLife.renewAt || now >= refreshLife.expiresAt) return;
    const request = { id, api: undefined, generation };
    if ((backoff && backoff.until > now) || this.#running.has(keyOf(request))) return;
    // A failure has its own event, and the next request tries again.
    this.refresh(request, this.#untilTimeout).catch(() => {});
  }

  readonly #untilTimeout: Wait = (work) => within(work, this.#parts.provider.http.timeoutMs, giveUp);

  /** One API's refusal ends no session: a plain refresh tells whether the grant is dead. Throws only if it is. */
  async #checkGrant(id: string): Promise<void> {
    const stored = await this.#parts.records.read(id);
    if (!stored) throw sessionEnded();
    await this.refresh(
      { id, api: undefined, generation: stored.record.generation },
      this.#untilTimeout,
    ).catch((error: unknown) => {
      if (hasCode(error, 'login_required')) throw error;
    });
  }

  async #spend(
    request: RefreshRequest,
    { marked: record, permit, beforeSend }: RefreshLock,
  ): Promise<SessionRecord> {
    const { provider, outcomes, narrowing } = this.#parts;
    const { refreshToken, dpopKey } = record;
    if (!refreshToken) throw sessionEnded('The session has no refresh token.');
    const emit = timed(provider.emit);
    this.#inFlight++;
    const result = await narrowing
      .refresh(refreshToken, request.api, record, { permit, dpopKey, beforeSend })
      // A new process may fail to fetch the metadata that names the profile. That is an outage like any other.
      .catch((error: unknown): GrantResult => {
        if (error instanceof LanyardError) return { outcome: 'failed', error };
        throw error;
      })
      .finally(() => this.#inFlight--);
    return outcomes.apply({ request, record, emit }, result);
  }
}
