import { Apis } from '../outgoing/api.js';
import type { Provider } from '../provider/provider.js';
import { guarded } from '../stores/guarded.js';
import type { Store } from '../stores/store.js';
import { Limiter } from '../support/limiter.js';
import { Background, NO_DEADLINE_MS, within } from '../support/waiting.js';
import { checkHealth, type Health } from './health.js';
import { awaitRevocations, type Ended, LOGOUT_WAIT_MS, SessionEnder } from './logout/ender.js';
import { LogoutMarkers } from './logout/logout-markers.js';
import { ProviderLogouts } from './logout/provider-logout.js';
import { Revoker } from './logout/revoker.js';
import { SessionReader } from './reader.js';
import { BrowserSealer } from './records/browser-sealer.js';
import { Keyspace } from './records/keyspace.js';
import { type Lifetime, Records } from './records/records.js';
import { Sealer } from './records/sealer.js';
import type { Storage } from './records/storage.js';
import { Backoffs } from './refresh/backoff.js';
import { RefreshCoordinator } from './refresh/coordinator.js';
import { Refresher } from './refresh/refresher.js';
import { sessionToken } from './refresh/session-token.js';
import { CLOSING_PATIENCE_MS, WriteRetrier } from './refresh/write-retrier.js';
import { Revalidator } from './revalidator.js';
import type { Session } from './session.js';
import { createSessions, type Sessions } from './sessions.js';
import { completeSignIn, type SignIn } from './sign-in/complete.js';
import { type Redemption, redeemOnce } from './sign-in/redeem-once.js';

export type { BrowserSealer, Ended, Health, Sessions, SignIn };
export { awaitRevocations, LOGOUT_WAIT_MS };

export interface SessionSettings extends Lifetime {
  store: Store;
  secrets: readonly [string, ...string[]];
  apis: URL[];
  revalidateMs: number | undefined;
  revoke: boolean;
}

/** After `close()`, revocations that met an outage get this long. */
const REVOCATION_PATIENCE_MS = 10_000;

/** All that web/ may do with sessions. A `cookie` is the value of the session cookie. */
export interface SessionLayer {
  sessions: Sessions;
  sealer: BrowserSealer;
  /** `cookieIn` must depend on its argument alone. */
  read(header: string, cookieIn: (header: string) => string | undefined): Promise<Session | undefined>;
  /** Gives the new cookie, or `undefined` if an earlier request has made the session and been given it. */
  signIn(signIn: SignIn & Redemption): Promise<string | undefined>;
  signOut(cookie: string): Promise<Ended | undefined>;
  logouts: Pick<ProviderLogouts, 'backChannel' | 'frontChannel'>;
  /** Settles when the work that requests left running is done. */
  settled(): Promise<void>;
  health(): Promise<Health>;
  close(timeoutMs: number | undefined): Promise<void>;
}

export function createSessionLayer(provider: Provider, settings: SessionSettings): SessionLayer {
  const storage: Storage = {
    store: guarded(settings.store),
    keys: new Keyspace(provider.settings.issuer, provider.settings.clientId),
    sealer: new Sealer(settings.secrets),
  };
  const background = new Background();
  const retrier = new WriteRetrier(provider.emit, settings.idleMs);
  const records = new Records(storage, settings, provider.emit);
  const bulk = new Limiter(6);
  const revoker = new Revoker(provider, background, settings.revoke);
  const ender = new SessionEnder({ emit: provider.emit, storage, records, revoker, bulk });
  const backoffs = new Backoffs(storage);
  const throttle = provider.throttles.token;
  const coordinator = new RefreshCoordinator({ storage, records, backoffs, throttle, background });
  const refresher = new Refresher({
    provider,
    records,
    coordinator,
    backoffs,
    ender,
    revoker,
    retrier,
    background,
  });
  const tokenOf = (id: string) => sessionToken(storage, records, refresher, id);
  const revalidator = settings.revalidateMs
    ? new Revalidator({ provider, records, ender, background, tokenOf }, settings.revalidateMs)
    : undefined;
  const markers = new LogoutMarkers(storage);
  const logouts = new ProviderLogouts({
    trust: provider.trust,
    records,
    markers,
    ender,
    idleMs: settings.idleMs,
  });
  const baseline = revalidator?.baseline.bind(revalidator);
  const apis = new Apis(provider, settings.apis);
  const reader = new SessionReader({
    keys: storage.keys,
    records,
    revalidator,
    logouts,
    refresher,
    services: { provider, apis, ender, tokenOf },
  });
  const { keys, sealer } = storage;
  return {
    sessions: createSessions({ records, ender, reader, bulk }),
    sealer: new BrowserSealer(sealer, keys),
    read: (header, cookieIn) => reader.forRequest(header, cookieIn),
    signIn: (signIn) =>
      redeemOnce({ storage, records, provider }, signIn, () =>
        completeSignIn({ provider, keys, records, ender, revoker, markers, baseline }, signIn),
      ),
    signOut: (cookie) => ender.end(keys.sessionId(cookie), 'user'),
    logouts,
    settled: () => background.settled(),
    health: () => checkHealth({ provider, storage, refresher, retrier }),
    async close(timeoutMs) {
      const deadline = performance.now() + (timeoutMs ?? NO_DEADLINE_MS);
      const wait = (work: Promise<void>, ms = NO_DEADLINE_MS) =>
        within(work, Math.max(0, Math.min(ms, deadline - performance.now())), () => {});
      retrier.close(timeoutMs);
      await wait(logouts.drained(), CLOSING_PATIENCE_MS);
      await wait(background.settled());
      const revoking = ender.drained().then(() => background.settled());
      await wait(
        revoking.then(() => revoker.drained()),
        REVOCATION_PATIENCE_MS,
      );
    },
  };
}
