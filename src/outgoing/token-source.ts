import { hasCode, LanyardError } from '../errors.js';
import type { DpopKey } from '../provider/dpop.js';
import type { Access } from '../provider/grants.js';
import { type Wait, within } from '../support/waiting.js';

/** How long an origin that refused a brand-new token can cause no further renewal. */
export const PAUSE_MS = 30_000;
/** How long a caller whose token still works waits for its successor. */
const EARLY_WAIT_MS = 2_000;
const NEVER = Number.POSITIVE_INFINITY;

/** The token that a session or a service holds at one moment. */
export interface TokenState {
  access: Access;
  dpopKey: DpopKey | undefined;
  /** Counts renewals. Some providers answer a refresh with the same access token, so that cannot tell. */
  generation: number;
  renewable: boolean;
  /** Someone is renewing it now, so the provider may have killed it already. */
  renewing: boolean;
  /** Another token has been obtained since, for a call or for a check, which at some providers kills this one. */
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
  /** What to tell a caller that has waited too long, if it is not the provider that is slow. */
  timeoutCause?(): LanyardError | undefined;
  /** An overtaken token has worked, or a new one has been overtaken and refused. */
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

  /** After a 401 for a fresh token. Unless a later renewal killed it, renewing does not help at this origin. */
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
        'The access token has expired and there is no refresh token. Sign in again; to avoid this, set refreshTokens: true, which asks for "offline_access" where the provider needs it.',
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
    // One that an outage of the store held back may have expired meanwhile, and its refusal would prove nothing.
    return { ...state, fresh: Date.now() < (state.access.expiresAt ?? NEVER) };
  }
}
