import { debug } from '../debug.js';
import { LanyardError } from '../errors.js';
import { copyOf, freeze } from '../support/frozen.js';
import { nextImmediate } from '../support/waiting.js';
import { applyClaimsSchema } from '../verify/id-token.js';
import type { Checker } from './checks/checker.js';
import { userClaims } from './checks/claims/user-claims.js';
import type { EndWatcher } from './logout/end-watcher.js';
import type { ProviderLogouts } from './logout/provider-logout.js';
import { sessionEnded } from './logout/session-ended.js';
import type { OpenedRecord } from './records/cache.js';
import { NO_DATA, type SessionData } from './records/data.js';
import { isGoodOn } from './records/format.js';
import type { Records, StoredRecord } from './records/records.js';
import type { Refresher } from './refresh/refresher.js';
import { LiveSession, type Session, type SessionServices } from './session.js';

interface Parts {
  records: Records;
  data: SessionData;
  watcher: EndWatcher;
  checker: Checker;
  logouts: Pick<ProviderLogouts, 'holdsLogoutOf'>;
  refresher: Pick<Refresher, 'keepAlive'>;
  isWithdrawn: (() => boolean) | undefined;
  services: Omit<SessionServices, 'update' | 'revalidate' | 'ended'>;
}

function isHere({ id, record }: StoredRecord, host: string | undefined): boolean {
  const isGood = isGoodOn(record, host);
  if (!isGood) debug?.(`session: none, as ${id} began on ${record.host}, and this is ${host}`);
  return isGood;
}

/** Turns records into sessions. */
export class SessionReader {
  readonly #parts: Parts;
  readonly #services: SessionServices;

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#services = {
      ...parts.services,
      update: (id, change) => this.#update(id, change),
      revalidate: (id) => this.#revalidate(id),
      ended: (id, seen, signal) => parts.watcher.watch(id, seen, () => this.#endOf(id), signal),
    };
  }

  /** The hot path: one store read, and no provider call unless one is due. */
  async forRequest(cookie: string, host: string | undefined): Promise<Session | undefined> {
    const { records, checker, refresher } = this.#parts;
    // Wait until all requests of this turn of the event loop have arrived. A busy process then does the same work many
    // times in a row, which is much faster than switching between sockets and sessions.
    await nextImmediate();
    let stored = await records.readByCookie(cookie);
    if (stored && !isHere(stored, host)) return undefined;
    if (stored && checker.isDue(stored)) stored = await checker.whenDue(stored);
    if (!stored)
      debug?.(
        'session: none, as the store has no record for the cookie. It has ended or expired, or is in another store',
      );
    if (!stored) return undefined;
    // Slide the idle time of a withheld session too. Otherwise a long fault at the provider would let it expire.
    const endsAt = records.keepAlive(stored);
    if (!this.#isServed(stored)) return undefined;
    refresher.keepAlive(stored);
    const view = stored.opened.view ?? (await this.#makeView(stored));
    return view && new LiveSession(this.#services, stored, view, endsAt);
  }

  async forJob(id: string, host?: string): Promise<Session | undefined> {
    const { records, checker } = this.#parts;
    const stored = await records.read(id);
    if (stored && !isHere(stored, host)) return undefined;
    return this.withoutCheck(stored && checker.isDue(stored) ? await checker.whenDue(stored) : stored);
  }

  async withoutCheck(stored: StoredRecord | undefined): Promise<LiveSession | undefined> {
    if (!stored || !this.#isServed(stored)) return undefined;
    const view = stored.opened.view ?? (await this.#makeView(stored));
    return view && new LiveSession(this.#services, stored, view, stored.endsAt);
  }

  #isServed({ id, record }: StoredRecord): boolean {
    const isWithheld = record.withheldAt !== undefined;
    const isServed = !isWithheld && !this.#parts.logouts.holdsLogoutOf(record);
    debug?.(
      `session: ${id}${isServed ? '' : `, but ${isWithheld ? 'userinfo has refused its user' : 'a logout of it waits for the store'}`}`,
    );
    return isServed;
  }

  /**
   * For `session.ended()`: when the session will expire, or `undefined` if it has ended. A check that is due is started
   * but not awaited. If it refuses the user, its notice wakes the watcher.
   */
  async #endOf(id: string): Promise<number | undefined> {
    const { records, checker, isWithdrawn } = this.#parts;
    if (isWithdrawn?.()) return undefined;
    const stored = await records.read(id);
    if (stored && checker.isDue(stored)) checker.whenDue(stored).catch(() => {});
    return stored && this.#isServed(stored) ? stored.endsAt : undefined;
  }

  async #update(id: string, change: (data: object) => unknown): Promise<object> {
    const { records, data } = this.#parts;
    const record = await data.update(records, id, change);
    if (!record || record.withheldAt !== undefined) throw sessionEnded();
    const changed = await data.read(record.data);
    freeze(changed);
    return changed;
  }

  async #revalidate(id: string): Promise<LiveSession> {
    const { records, checker } = this.#parts;
    const stored = await records.read(id);
    if (stored) await checker.now(stored);
    const session = stored && (await this.withoutCheck(await records.read(id)));
    if (!session) throw sessionEnded();
    return session;
  }

  async #makeView({ record, opened }: StoredRecord): Promise<OpenedRecord['view']> {
    const { provider } = this.#services;
    const { claims } = provider.settings;
    const data = this.#parts.data.isOn ? await this.#parts.data.read(record.data) : NO_DATA;
    try {
      const user = claims ? copyOf(await applyClaimsSchema(claims, userClaims(record))) : userClaims(record);
      const view = { user, data };
      // Requests share a view only if none of them can change it.
      if (freeze(view)) opened.view = view;
      return view;
    } catch (error) {
      if (!(error instanceof LanyardError)) throw error;
      // The schema has changed since this user signed in. Handing out the old claims would make its types lie.
      provider.emit({ type: 'warning', code: 'unreadable_session', message: error.message });
      return undefined;
    }
  }
}
