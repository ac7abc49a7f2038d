/**
 * Sessions. This file builds the parts of this folder, and is all that `web/` sees of them, besides the `Session` of
 * `session.ts`. An app has one `AppSessions`, which holds `shared-resources.ts`, and one `SessionLayer` for each
 * provider.
 *
 * `sign-in/` creates a session's record, `records/` stores it, and `reader.ts` turns it into a `Session` for each
 * request. `refresh/` renews its tokens, `checks/` its claims, and `logout/` ends it.
 */

import type { Emit } from '../events.js';
import { Apis } from '../outgoing/api.js';
import type { ApiEntry, ApiGrant } from '../outgoing/api-table.js';
import { Narrowing, type OwnRequest } from '../outgoing/narrowing.js';
import type { Provider } from '../provider/provider.js';
import type { Background } from '../support/waiting.js';
import { Checker } from './checks/checker.js';
import type { Saved } from './checks/claims/saving.js';
import { type RolesOption, roleMapper } from './checks/roles.js';
import { checkHealth, type Health, providerStatus } from './health.js';
import { awaitRevocations, type Ended, LOGOUT_WAIT_MS, SessionEnder } from './logout/ender.js';
import { LogoutMarkers } from './logout/logout-markers.js';
import { type ForwardLogout, ProviderLogouts } from './logout/provider-logout.js';
import type { LogoutQuotas } from './logout/quotas.js';
import { Revoker } from './logout/revoker.js';
import { SessionReader } from './reader.js';
import { BrowserSealer } from './records/browser-sealer.js';
import { Keyspace, nameIn } from './records/keyspace.js';
import { Records } from './records/records.js';
import type { Storage } from './records/storage.js';
import { Backoffs } from './refresh/backoff.js';
import { RefreshCoordinator } from './refresh/coordinator.js';
import { RefreshLoopGuard } from './refresh/loop-guard.js';
import { RefreshOutcomes } from './refresh/outcomes.js';
import { Refresher } from './refresh/refresher.js';
import { sessionToken } from './refresh/session-token.js';
import type { Session } from './session.js';
import { createSessions, type Sessions } from './sessions.js';
import { type SessionSettings, SharedResources } from './shared-resources.js';
import { completeSignIn, type PendingUser, type SignIn } from './sign-in/complete.js';
import { type Redemption, redeemOnce } from './sign-in/redeem-once.js';

export type { BrowserSealer, Ended, ForwardLogout, Health, PendingUser, Sessions, SignIn };
export { awaitRevocations, LOGOUT_WAIT_MS, nameIn };

export interface LayerSettings {
  /** The provider's name, where the app has several. */
  name: string | undefined;
  /** It is the app's only provider, or its `originalProvider`. Its cookies and store keys then hold no name. */
  isOriginal: boolean;
  /** Whether the app has stopped accepting this provider. */
  isWithdrawn: (() => boolean) | undefined;
  forwardLogout: ForwardLogout;
  apis: ApiEntry[];
  own: OwnRequest;
  /** Without it, the profile decides. */
  revoke: boolean | undefined;
  frontChannel: boolean;
  roles: RolesOption;
  claimsFrom: 'id_token' | 'userinfo' | undefined;
}

/** All that web/ may do with one provider's sessions. A `cookie` is the value of the session cookie. */
export interface SessionLayer {
  sessions: Sessions;
  logouts: Pick<ProviderLogouts, 'backChannel' | 'frontChannel' | 'applyVerified' | 'applyUnsigned'>;
  /** The app's other names for this client under which the user has sessions. `undefined` is the original provider. */
  otherNamesOf(sub: string): Promise<(string | undefined)[]>;
  /** `host` is the request's. Without one, a session of any host is given. */
  read(cookie: string, host: string | undefined): Promise<Session | undefined>;
  /** Like `read`, but does not count as the user's activity. */
  peek(cookie: string, host: string): Promise<Session | undefined>;
  /** Gives the new cookie, or `undefined` if an earlier request has made the session and been given it. */
  signIn(signIn: SignIn & Redemption): Promise<string | undefined>;
  signOut(cookie: string): Promise<Ended | undefined>;
  /** Ends a session whose browser has signed in elsewhere. `sub` is the new user, if the two may share a grant. */
  replace(cookie: string, sub: string | undefined): Promise<unknown>;
  /** How the provider is doing. With `probe`, its metadata is asked for. */
  status(probe: boolean): Promise<Health['provider']>;
}

/** All that web/ may do with sessions as a whole. */
export interface AppSessions {
  layerFor(provider: Provider, settings: LayerSettings): SessionLayer;
  /** Seals for the app's original client and issuer, or with neither if it has none. */
  browserSealer(issuer?: string, clientId?: string): BrowserSealer;
  health(layers: SessionLayer[], probe: boolean): Promise<Health>;
  /** Logouts that wait for an outage to pass, and that `close` waits for. */
  held: Background;
  quotas: LogoutQuotas;
  /** Settles when the work that requests left running is done. */
  settled(): Promise<void>;
  close(timeoutMs: number | undefined): Promise<void>;
}

function createLayer(shared: SharedResources, provider: Provider, settings: LayerSettings): SessionLayer {
  const { store, sealer, cache, data, retrier, watcher, bulk, quotas } = shared;
  const { running: background, held, retrying } = shared.work;
  const { emit, trust, throttles } = provider;
  const { name, isOriginal, isWithdrawn, forwardLogout } = settings;
  const keys = new Keyspace(provider.settings.issuer, provider.settings.clientId, name, isOriginal);
  const storage: Storage = { store, keys, sealer };
  const records = new Records(storage, cache, shared.settings, emit);

  const revoker = new Revoker({
    provider,
    records,
    background,
    retrying,
    quota: quotas.revocations,
    isOn: settings.revoke,
  });
  const ender = new SessionEnder({ emit, storage, records, revoker, bulk, retrying, quota: quotas.deletes });
  const markers = new LogoutMarkers(storage, isOriginal ? undefined : name);
  const logouts = new ProviderLogouts({
    trust,
    records,
    markers,
    ender,
    held,
    quotas,
    forwardLogout,
    holders: shared.logoutHolders,
    takesUnsigned: settings.frontChannel,
    group: keys.scope,
    idleMs: shared.settings.idleMs,
  });

  const backoffs = new Backoffs(storage);
  const coordinator = new RefreshCoordinator({
    storage,
    records,
    backoffs,
    throttle: throttles.token,
    background,
  });
  const outcomes = new RefreshOutcomes({
    provider,
    records,
    backoffs,
    ender,
    revoker,
    retrier,
    background,
    withIdToken: (record, idToken): Promise<Saved> => checker.withIdToken(record, idToken),
  });
  const narrowing = new Narrowing(provider, settings.apis, settings.own);
  const refresher = new Refresher({ provider, records, coordinator, outcomes, narrowing, background });
  const tokenParts = {
    storage,
    records,
    refresher,
    retrier,
    loopGuard: new RefreshLoopGuard(provider.warnOnce),
  };
  const tokenOf = (id: string, api?: ApiGrant) => sessionToken(tokenParts, id, api);

  const apis = new Apis(provider, settings.apis);
  const { revalidateMs: everyMs, maxRoleAgeMs } = shared.settings;
  const hasRoles = settings.roles !== undefined;
  const asksAtSignIn = hasRoles || everyMs !== undefined || settings.claimsFrom !== undefined;
  const checker = new Checker({
    provider,
    storage,
    records,
    refresher,
    ender,
    background,
    claimsFrom: settings.claimsFrom,
    data,
    roles: settings.roles,
    asksAtSignIn,
    everyMs,
  });
  const services = {
    name,
    provider,
    apis,
    ender,
    tokenOf,
    rolesOf: roleMapper(settings.roles, provider),
    maxRoleAgeMs,
  };
  const reader = new SessionReader({
    records,
    data,
    watcher,
    checker,
    logouts,
    refresher,
    isWithdrawn,
    services,
  });
  const signInParts = {
    provider,
    storage,
    keys,
    records,
    data,
    apis,
    narrowing,
    ender,
    revoker,
    markers,
    checker,
    hasRoles,
    isChecked: everyMs !== undefined,
  };

  return {
    sessions: createSessions({ keys, records, ender, reader, bulk }),
    logouts,
    otherNamesOf: async (sub) => (await records.find('sub', sub)).otherNames,
    read: (cookie, host) => reader.forRequest(cookie, host),
    peek: (cookie, host) => reader.forJob(keys.sessionId(cookie), host),
    signIn: (signIn) => redeemOnce(signInParts, signIn, () => completeSignIn(signInParts, signIn)),
    signOut: (cookie) => ender.end(keys.sessionId(cookie), 'user'),
    replace: (cookie, sub) => ender.endReplaced(keys.sessionId(cookie), sub),
    status: (probe) => providerStatus(provider, refresher, probe),
  };
}

export function createAppSessions(settings: SessionSettings, emit: Emit): AppSessions {
  const shared = new SharedResources(settings, emit);
  return {
    layerFor: (provider, layerSettings) => createLayer(shared, provider, layerSettings),
    browserSealer: (issuer = '', clientId = '') =>
      new BrowserSealer(shared.sealer, new Keyspace(issuer, clientId)),
    health: (layers, probe) =>
      checkHealth(
        shared,
        layers.map((layer) => layer.status(probe)),
      ),
    held: shared.work.held,
    quotas: shared.quotas,
    settled: () => shared.work.running.settled(),
    close: (timeoutMs) => shared.close(timeoutMs),
  };
}
