import { hasCode, LanyardError } from '../errors.js';
import type { DpopKey } from '../provider/dpop.js';
import type { Access } from '../provider/grants.js';
import { type Wait, within } from '../support/waiting.js';

/** When an API refuses a token that was just renewed, its 401s cause no further renewal for this long. */
export const PAUSE_MS = 30_000;
/** How long a caller whose token still works waits for its successor. */
const EARLY_WAIT_MS = 2_000;
const NEVER = Number.POSITIVE_INFINITY;

/** The token that a session or a service holds at one moment. */
export interface TokenState {
  access: Access;
  dpopKey: DpopKey | undefined;
  /**
   * Counts renewals. Comparing tokens would not do, since some providers answer a refresh with the same access token.
   */
  generation: number;
  renewable: boolean;
  /** Someone is renewing it now, so the provider may have killed it already. */
  renewing: boolean;
  /**
   * The session has been refreshed since, for another API's call or for a check. Some providers, such as Hydra, then
   * invalidate this token.
   */
  supersededBy?: 'call' | 'check';
}

export interface Credential extends TokenState {
  /** It was renewed while this very call waited. */
  fresh: boolean;
}

/** Where a token lives, and how the next one is obtained. Sessions and services each have their own. */
export interface RenewableToken {
  read(): Promise<TokenState>;
  /** Gives a successor of `stale`. Shared between callers. Once it has been sent, it runs on when they stop waiting. */
  renew(stale: TokenState, wait: Wait): Promise<TokenState>;
  /** The error for a caller that has waited too long, if the cause is not a slow provider. */
  timeoutCause?(): LanyardError | undefined;
  /** Reports whether a token still worked after another API's refresh. See `supersededBy`. */
  reportSuperseded?(outcome: 'survived' | 'killed'): void;
  pause(origin: string): Promise<void>;
  isPaused(origin: string): Promise<boolean>;
}

type Signal = AbortSignal | null | undefined;

/** Decides when a token is renewed, and how long a caller waits for that. */
export class TokenSource {
  readonly #token: RenewableToken;
  readonly #timeoutMs: number;

  constructor(token: RenewableToken, timeoutMs: number) {
    this.#token = token;
    this.#timeoutMs = timeoutMs;
  }

  /** The token to send now. */
  current(signal?: Signal): Promise<Credential> {
    return this.#token.read().then((state) => this.#usable(state, signal));
  }

  /** After a 401: a better token to try, if there is one to be had. */
  async successor(refused: Credential, origin: string, signal: Signal): Promise<Credential | undefined> {
    const state = await this.#token.read();
    if (state.generation !== refused.generation) return this.#usable(state, signal);
    if (!state.renewable) return undefined;
    if (!state.renewing && (refused.fresh || (await this.#token.isPaused(origin)))) return undefined;
    return this.#renew(state, this.#timeoutMs, signal);
  }

  /**
   * Call this after a 401 for a token that was just renewed. Renewing again would not help at this origin, so it is
   * paused, unless a later refresh explains the 401.
   */
  async noteRefusal(refused: Credential, origin: string): Promise<void> {
    const state = await this.#token.read();
    if (state.generation !== refused.generation) return;
    if (state.supersededBy === 'call') this.#token.reportSuperseded?.('killed');
    else if (!state.supersededBy && !state.renewing) await this.#token.pause(origin);
  }

  noteSupersededTokenWorks(): void {
    this.#token.reportSuperseded?.('survived');
  }

  #usable(state: TokenState, signal: Signal): Credential | Promise<Credential> {
    const { renewAt = NEVER, expiresAt = NEVER } = state.access;
    const isGood = Date.now() < (state.renewable ? renewAt : expiresAt);
    return isGood ? { fresh: false, ...state } : this.#replace(state, expiresAt, signal);
  }

  /** For a token that has expired, or is about to. */
  async #replace(state: TokenState, expiresAt: number, signal: Signal): Promise<Credential> {
    const now = Date.now();
    if (!state.renewable) {
      throw new LanyardError(
        'login_required',
        'The access token has expired and there is no refresh token. Sign in again. To avoid this, the sign-in must bring one: refreshTokens: true asks for it, with "offline_access" where needed, and the warning "no_refresh_token" says why none came.',
      );
    }
    if (now >= expiresAt) return this.#renew(state, this.#timeoutMs, signal);
    try {
      return await this.#renew(
        state,
        Math.min(this.#timeoutMs, EARLY_WAIT_MS, (expiresAt - now) / 2),
        signal,
      );
    } catch (error) {
      if (!(error instanceof LanyardError) || hasCode(error, 'login_required')) throw error;
      return Date.now() < expiresAt
        ? { fresh: false, ...state }
        : this.#renew(state, this.#timeoutMs, signal);
    }
  }

  async #renew(stale: TokenState, ms: number, signal: Signal): Promise<Credential> {
    const overdue = () => {
      throw (
        this.#token.timeoutCause?.() ??
        new LanyardError('provider_unavailable', `No new access token came within ${ms / 1000} s. Try again.`)
      );
    };
    const state = await this.#token.renew(stale, (work) => within(work, ms, overdue, signal));
    // If an outage of the store delayed the new token until it expired, it does not count as fresh: a 401 for it says
    // nothing about the API.
    return { ...state, fresh: Date.now() < (state.access.expiresAt ?? NEVER) };
  }
}
