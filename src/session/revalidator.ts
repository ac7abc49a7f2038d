import { reportAs } from '../events.js';
import { type RenewableToken, TokenSource } from '../outgoing/token-source.js';
import { fetchUserinfo } from '../outgoing/userinfo.js';
import type { Provider } from '../provider/provider.js';
import { ExpiringMap } from '../support/expiring-map.js';
import { type Background, within } from '../support/waiting.js';
import type { SessionEnder } from './logout/ender.js';
import type { Records, Stored } from './records/records.js';

/** How long requests wait for the verdict. A slower one still ends the session, for the requests after it. */
const WAIT_MS = 2_000;
const RETRY_MS = 30_000;

interface Parts {
  provider: Provider;
  records: Records;
  ender: SessionEnder;
  background: Background;
  tokenOf(id: string): RenewableToken;
}

/** `session.revalidateEvery`: asks userinfo, now and then, whether the provider still accepts the user. */
export class Revalidator {
  readonly #parts: Parts;
  readonly #everyMs: number;
  /** The brief wait for each check under way. It stays until the check ends, so later requests do not wait anew. */
  readonly #running = new Map<string, Promise<void>>();
  /** Sessions whose last check gave no verdict. Kept here, since it may be the store that failed. */
  readonly #postponed = new ExpiringMap<{ expiresAt: number }>(10_000);

  constructor(parts: Parts, everyMs: number) {
    this.#parts = parts;
    this.#everyMs = everyMs;
  }

  isDue({ id, record: { createdAt, checkedAt = createdAt } }: Stored): boolean {
    return Date.now() - checkedAt >= this.#everyMs && !this.#postponed.get(id);
  }

  /** Gives the session as it stands after the check. */
  async check({ id, record }: Stored): Promise<Stored | undefined> {
    const { records, background } = this.#parts;
    if (!this.#running.has(id)) {
      const asking = this.#ask(id, record.signIn.sub).finally(() => this.#running.delete(id));
      this.#running.set(
        id,
        within(background.track(asking), WAIT_MS, () => {}),
      );
    }
    await this.#running.get(id);
    return records.read(id);
  }

  async #ask(id: string, sub: string): Promise<void> {
    const { provider, records, ender, tokenOf } = this.#parts;
    let refusedFreshToken = false;
    // Only a refusal of a fresh token proves anything, so this call may always refresh.
    const token: RenewableToken = {
      ...tokenOf(id),
      isPaused: async () => false,
      pause: async () => {
        refusedFreshToken = true;
      },
    };
    // Another request may have finished a check since ours read the record.
    const latest = await records.read(id);
    if (!latest || !this.isDue(latest)) return;
    try {
      await fetchUserinfo(provider, new TokenSource(token, provider.http.timeoutMs), sub);
      await records.update(id, (record) => ({ ...record, checkedAt: Date.now() }));
    } catch (error) {
      if (refusedFreshToken) {
        await ender.end(id, 'grant_ended');
        return;
      }
      this.#postponed.set(id, { expiresAt: Date.now() + Math.min(this.#everyMs, RETRY_MS) });
      reportAs(provider.emit, 'revalidation')(error);
    }
  }
}
