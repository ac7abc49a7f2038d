import { LanyardError } from '../../errors.js';
import type { Provider } from '../../provider/provider.js';
import { ExpiringMap } from '../../support/expiring-map.js';
import type { RefreshRequest } from './refresh-request.js';

const MAX_REFUSALS = 6;
const WINDOW_MS = 60_000;

const ONE_TOKEN =
  'APIs with tokens of their own keep refusing them. The provider may kill the last access token at each refresh, or ' +
  'take an audience only at sign-in, as Ory Hydra does both. Use one token for them all: list their names in ' +
  '"audience", and their plain URLs in "apis".';

/**
 * Stops a loop of refreshes. Where each refresh invalidates the last access token, as on Hydra, two APIs with tokens of
 * their own would refresh in turn for ever.
 */
export class RefreshLoopGuard {
  readonly #warnOnce: Provider['warnOnce'];
  /** By session: the superseded tokens that were refused in a row, and when. */
  readonly #refusals = new ExpiringMap<{ refused: Map<string, number>; expiresAt: number }>(10_000);

  constructor(warnOnce: Provider['warnOnce']) {
    this.#warnOnce = warnOnce;
  }

  warn(): void {
    this.#warnOnce('api_tokens', ONE_TOKEN);
  }

  /** Call this before a superseded token is renewed after a 401. Throws if that has happened 6 times in a minute. */
  beforeRefresh(request: RefreshRequest): void {
    const now = Date.now();
    const refused = this.#refusals.get(request.id)?.refused ?? new Map<string, number>();
    const token = `${request.api?.key} ${request.generation}`;
    if (refused.has(token)) return;
    const [first] = refused;
    if (first && refused.size >= MAX_REFUSALS) {
      this.warn();
      if (now - first[1] < WINDOW_MS) throw new LanyardError('invalid_config', ONE_TOKEN);
      refused.delete(first[0]);
    }
    this.#refusals.set(request.id, { refused: refused.set(token, now), expiresAt: now + 10 * WINDOW_MS });
  }

  /** A superseded token has worked, so this provider does not invalidate them. */
  clear(id: string): void {
    this.#refusals.delete(id);
  }
}
