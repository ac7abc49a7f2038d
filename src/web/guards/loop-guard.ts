import type { Session } from '../../session/session.js';
import { ExpiringMap } from '../../support/expiring-map.js';

const LOOP_MS = 10_000;

/** Keeps a handler that always throws `login_required` from sending its user round the provider for ever. */
export class SignInLoopGuard {
  readonly #recent = new ExpiringMap<{ at: number; expiresAt: number }>(10_000);

  /** Whether to send the user to sign in again. False if this session came from such a redirect in the last 10 s. */
  allows(session: Session | undefined): boolean {
    if (!session) return true;
    const key = JSON.stringify([session.provider, session.user.sub]);
    const last = this.#recent.get(key);
    if (last && last.at < session.createdAt.getTime()) return false;
    this.#recent.set(key, { at: Date.now(), expiresAt: Date.now() + LOOP_MS });
    return true;
  }
}
