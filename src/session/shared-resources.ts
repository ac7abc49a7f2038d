import type { Emit } from '../events.js';
import { guarded } from '../stores/guarded.js';
import type { Store } from '../stores/store.js';
import { Limiter } from '../support/limiter.js';
import type { Schema } from '../support/schema.js';
import { Background, NO_DEADLINE_MS, within } from '../support/waiting.js';
import { EndWatcher } from './logout/end-watcher.js';
import type { LogoutHolders } from './logout/provider-logout.js';
import { type LogoutQuotas, logoutQuotas } from './logout/quotas.js';
import { RecordCache } from './records/cache.js';
import { SessionData } from './records/data.js';
import { StoreProbe } from './records/probe.js';
import type { Lifetime } from './records/records.js';
import { Sealer } from './records/sealer.js';
import { CLOSING_PATIENCE_MS, WriteRetrier } from './refresh/write-retrier.js';

/** After `close()`, revocations that met an outage get this long. */
const REVOCATION_PATIENCE_MS = 10_000;

export interface SessionSettings extends Lifetime {
  store: Store;
  secrets: readonly [string, ...string[]];
  data: Schema<object> | undefined;
  cacheBytes: number;
  revalidateMs: number | undefined;
  maxRoleAgeMs: number | undefined;
}

/**
 * What the session layers of all of an app's providers share, so that each limit on memory and load holds for the app
 * as a whole.
 */
export class SharedResources {
  readonly settings: SessionSettings;
  readonly store: Store;
  readonly probe: StoreProbe;
  readonly sealer: Sealer;
  readonly cache: RecordCache;
  readonly data: SessionData;
  readonly retrier: WriteRetrier;
  readonly watcher: EndWatcher;
  readonly quotas: LogoutQuotas;
  readonly logoutHolders: LogoutHolders = new Map();
  /** For work on many sessions, which must leave most of the store's connections to other users. */
  readonly bulk = new Limiter(6);
  /** What requests have left running, the logouts that wait for the store, and the revocations that wait for a provider. */
  readonly work = { running: new Background(), held: new Background(), retrying: new Background() };

  constructor(settings: SessionSettings, emit: Emit) {
    this.settings = settings;
    this.store = guarded(settings.store);
    this.probe = new StoreProbe(this.store, emit);
    this.sealer = new Sealer(settings.secrets);
    this.cache = new RecordCache(settings.cacheBytes);
    this.data = new SessionData(settings.data, emit);
    this.watcher = new EndWatcher(this.store);
    this.quotas = logoutQuotas(emit);
    this.retrier = new WriteRetrier(emit, settings.idleMs);
  }

  async close(timeoutMs: number | undefined): Promise<void> {
    const { running, held, retrying } = this.work;
    const deadline = performance.now() + (timeoutMs ?? NO_DEADLINE_MS);
    const closing = this.retrier.closing();
    const wait = (work: Background, ms = NO_DEADLINE_MS) =>
      within(
        Promise.race([work.settled(), closing.stuck]),
        Math.max(0, Math.min(ms, deadline - performance.now())),
        () => {},
      );
    await wait(held, CLOSING_PATIENCE_MS);
    await wait(running);
    await wait(retrying, REVOCATION_PATIENCE_MS);
    await wait(running);
    closing.done();
  }
}
