import { LanyardError } from '../errors.js';
import { createDpopKey, type DpopKey } from '../provider/dpop.js';
import { backoffMs } from '../provider/failures.js';
import { type Access, type GrantOptions, NO_ACCESS } from '../provider/grants.js';
import type { Provider } from '../provider/provider.js';
import { ExpiringMap } from '../support/expiring-map.js';
import type { Permit } from '../support/throttle/throttle.js';
import { SharedWork } from '../support/waiting.js';
import { PAUSE_MS, type RenewableToken, TokenSource, type TokenState } from './token-source.js';

const SHARED_PAUSE_MS = 1_000;

/** A token that lives in this process alone, and is obtained anew by `request`. */
export function grantedToken(
  provider: Provider,
  request: (options: GrantOptions) => Promise<Access>,
): RenewableToken {
  const granting = new SharedWork<TokenState>();
  const paused = new ExpiringMap<{ expiresAt: number }>(100);
  let backoff: { until: number; failures: number; error: LanyardError } | undefined;
  let state: TokenState = {
    access: NO_ACCESS,
    dpopKey: provider.settings.dpop ? createDpopKey() : undefined,
    generation: 0,
    renewable: true,
    renewing: false,
  };

  const grant = async (isWanted: () => boolean) => {
    if (backoff && Date.now() < backoff.until) throw backoff.error;
    const permit = await provider.throttles.token.acquire('normal', isWanted);
    // The provider's `Retry-After` may be for a quota on this kind of token, so it pauses sign-ins and refreshes for
    // only 1 s. This token waits for all of it, by the back-off below.
    const release: Permit['release'] = (outcome) =>
      permit.release(outcome?.retryAfterMs ? { ...outcome, retryAfterMs: SHARED_PAUSE_MS } : outcome);
    const access = await request({ permit: { release }, dpopKey: state.dpopKey }).catch((error: unknown) => {
      // In case it failed before it was sent.
      permit.release();
      const failures = (backoff?.failures ?? 0) + 1;
      if (error instanceof LanyardError)
        backoff = { until: Date.now() + backoffMs(failures, error), failures, error };
      throw error;
    });
    backoff = undefined;
    state = { ...state, access, generation: state.generation + 1 };
    return state;
  };

  return {
    read: async () => state,
    renew: async (stale, wait) =>
      stale.generation === state.generation ? granting.run('', grant, wait) : state,
    pause: async (origin) => paused.set(origin, paused.get(origin) ?? { expiresAt: Date.now() + PAUSE_MS }),
    isPaused: async (origin) => paused.get(origin) !== undefined,
  };
}

/** A token that cannot be renewed: a caller's, or that of a sign-in whose session is not yet stored. */
export function fixedSource(
  { http }: Provider,
  { access, dpopKey }: { access: Access; dpopKey?: DpopKey },
): TokenSource {
  const read = async () => ({ access, dpopKey, generation: 0, renewable: false, renewing: false });
  return new TokenSource(
    { read, renew: read, pause: async () => {}, isPaused: async () => false },
    http.timeoutMs,
  );
}
