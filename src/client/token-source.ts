import { hasCode, LanyardError } from '../errors.js';
import { within } from '../waiting.js';
import type { DpopKey } from './dpop.js';
import type { Access } from './grants.js';

/** How long an origin that refused a brand-new token can cause no further renewal. */
export const PAUSE_MS = 30_000;
/** How long a caller whose token still works waits for its successor. */
const EARLY_WAIT_MS = 2_000;
const NEVER = Number.POSITIVE_INFINITY;

/** The token that a session or a service holds at one moment. */
export interface Held {
  access: Access;
  dpopKey: DpopKey | undefined;
  /** Counts renewals. Some providers answer a refresh with the same access token, so that cannot tell. */
  generation: number;
  renewable: boolean;
  /** Someone is renewing it now, so the provider may have killed it already. */
  renewing: boolean;
}

export interface Credential extends Held {
  /** It was renewed while this very call waited. */
  fresh: boolean;
}

/** Where a token lives, and how the next one is obtained. Sessions and services each have their own. */
export interface TokenHolder {
  read(): Promise<Held>;
  /** Gives a successor of `stale`. Shared between callers, and runs on when they stop waiting. */
  renew(stale: Held): Promise<Held>;
  /** What to tell a caller that has waited too long, if it is not the provider that is slow. */
  obstacle?(): LanyardError | undefined;
  pause(origin: string): Promise<void>;
  isPaused(origin: string): Promise<boolean>;
}

type Signal = AbortSignal | null | undefined;

/** Decides when a token is renewed, and how long a caller waits for that. */
export class TokenSource {
  readonly #holder: TokenHolder;
  readonly #timeoutMs: number;

  constructor(holder: TokenHolder, timeoutMs: number) {
    this.#holder = holder;
    this.#timeoutMs = timeoutMs;
  }

  /** The token to send now. */
  current(signal?: Signal): Promise<Credential> {
    return this.#holder.read().then((held) => this.#usable(held, signal));
  }

  /** After a 401: a better token to try, if there is one to be had. */
  async successor(refused: Credential, origin: string, signal: Signal): Promise<Credential | undefined> {
    const held = await this.#holder.read();
    if (held.generation !== refused.generation) return this.#usable(held, signal);
    if (!held.renewable) return undefined;
    if (!held.renewing && (refused.fresh || (await this.#holder.isPaused(origin)))) return undefined;
    return this.#renew(held, this.#timeoutMs, signal);
  }

  /** After a 401 for a fresh token. Unless a later renewal killed it, renewing does not help at this origin. */
  async noteRefusal(refused: Credential, origin: string): Promise<void> {
    const held = await this.#holder.read();
    if (held.generation === refused.generation && !held.renewing) await this.#holder.pause(origin);
  }

  #usable(held: Held, signal: Signal): Credential | Promise<Credential> {
    const { renewAt = NEVER, expiresAt = NEVER } = held.access;
    const isGood = Date.now() < (held.renewable ? renewAt : expiresAt);
    return isGood ? { fresh: false, ...held } : this.#replace(held, expiresAt, signal);
  }

  /** For a token that has expired, or is about to. */
  async #replace(held: Held, expiresAt: number, signal: Signal): Promise<Credential> {
    const now = Date.now();
    if (!held.renewable) {
      throw new LanyardError(
        'login_required',
        'The access token has expired and there is no refresh token. Sign in again; to avoid this, set refreshTokens: true, which asks for "offline_access" where the provider needs it.',
      );
    }
    if (now >= expiresAt) return this.#renew(held, this.#timeoutMs, signal);
    try {
      return await this.#renew(held, Math.min(this.#timeoutMs, EARLY_WAIT_MS, (expiresAt - now) / 2), signal);
    } catch (error) {
      if (!(error instanceof LanyardError) || hasCode(error, 'login_required')) throw error;
      return Date.now() < expiresAt ? { fresh: false, ...held } : this.#renew(held, this.#timeoutMs, signal);
    }
  }

  async #renew(stale: Held, ms: number, signal: Signal): Promise<Credential> {
    const overdue = () => {
      throw (
        this.#holder.obstacle?.() ??
        new LanyardError('provider_unavailable', `No new access token came within ${ms / 1000} s. Try again.`)
      );
    };
    const held = await within(this.#holder.renew(stale), ms, overdue, signal);
    // One that an outage of the store held back may have expired meanwhile, and its refusal would prove nothing.
    return { ...held, fresh: Date.now() < (held.access.expiresAt ?? NEVER) };
  }
}
