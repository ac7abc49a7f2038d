import { debug } from '../debug.js';
import { createEmitter, type Emit, onceEach } from '../events.js';
import { type AppSessions, createAppSessions } from '../session/layer.js';
import { defaultStore } from '../stores/memory.js';
import { SignInLoopGuard } from './guards/loop-guard.js';
import { Hosts } from './http/hosts.js';
import { OriginHints } from './http/origin-hints.js';
import { type ConnectOptions, connect } from './providers/connection.js';
import { listedProviders, oneProvider, ownerOf, type ProviderDirectory } from './providers/directory.js';
import { LogoutDelivery } from './providers/logout-delivery.js';
import { resolvedProviders } from './providers/resolver.js';
import type { ConnectionSettings } from './providers/settings.js';
import { forwardLogout } from './providers/shared-client.js';
import type { RouteParts } from './routes.js';
import type { AppSettings, ProvidersSettings } from './settings.js';
import { Attempts } from './sign-in/attempts.js';
import { LoginLinks } from './sign-in/login-url.js';

const NOBODY = Promise.resolve(undefined);

function directoryOf(
  appSessions: AppSessions,
  app: AppSettings,
  providers: ProvidersSettings,
  emit: Emit,
): ProviderDirectory {
  // A target of the proxy may receive the token, as if `apis` listed it.
  const targets = app.proxy.map(({ target }) => ({ url: target, coversOrigin: false }));
  if ('only' in providers) return oneProvider(connect(appSessions, providers.only, targets));
  const original = app.named?.original;
  const connectAs = (name: string, settings: ConnectionSettings, more?: ConnectOptions) =>
    connect(appSessions, settings, targets, {
      name,
      isOriginal: name === original,
      forwardLogout: (...args) => forwardLogout(directory, ...args),
      ...more,
    });
  const directory: ProviderDirectory =
    'listed' in providers
      ? listedProviders(
          providers.listed.map(({ name, settings }) => connectAs(name, settings)),
          original,
        )
      : resolvedProviders({
          resolve: providers.resolve,
          connect: (name, entry, more) => connectAs(name, providers.settingsOf(name, entry), more),
          original,
          timeoutMs: app.timeout * 1000,
          emit,
        });
  return directory;
}

function sessionReader(directory: ProviderDirectory) {
  const { only } = directory;
  const readNamed = async (cookie: string, host: string | undefined) =>
    (await ownerOf(directory, cookie))?.layer.read(cookie, host);
  return (cookie: string | undefined, host: string | undefined) => {
    if (!cookie) debug?.('session: none, as the request has no session cookie');
    if (!cookie) return NOBODY;
    return only ? only.layer.read(cookie, host) : readNamed(cookie, host);
  };
}

/** Builds what `createAuth` works with, from its checked options. */
export function wire(app: AppSettings, providers: ProvidersSettings) {
  const { idleTimeout, maxAge, revalidateEvery, maxRoleAge } = app.session;
  const emit = createEmitter(app.onEvent);
  const warnOnce = onceEach(emit);
  warnOnce('unset_option', ...app.unset);
  if (revalidateEvery !== undefined && revalidateEvery >= maxAge)
    warnOnce(
      'no_effect',
      '"session.revalidateEvery" is not less than "session.maxAge", so no check is ever due. Both are in seconds.',
    );
  const appSessions = createAppSessions(
    {
      store: app.store ?? defaultStore(),
      secrets: app.secrets,
      data: app.data,
      cacheBytes: app.cacheBytes,
      idleMs: idleTimeout * 1000,
      maxAgeMs: maxAge * 1000,
      revalidateMs: revalidateEvery && Math.min(revalidateEvery, maxRoleAge ?? revalidateEvery) * 1000,
      maxRoleAgeMs: maxRoleAge && maxRoleAge * 1000,
    },
    emit,
  );
  const directory = directoryOf(appSessions, app, providers, emit);
  const client = directory.open().find(({ isOriginal }) => isOriginal)?.settings.client;
  const sealer = appSessions.browserSealer(client?.issuer, client?.clientId);
  const shared = {
    directory,
    sealer,
    emit,
    warnOnce,
    delivery: new LogoutDelivery(directory, appSessions),
    loopGuard: new SignInLoopGuard(),
    originHints: new OriginHints(warnOnce, (origin) =>
      directory.open().some(({ settings }) => `${settings.client.issuer}/`.startsWith(`${origin}/`)),
    ),
    maxAge,
    timeoutMs: app.timeout * 1000,
    proxyRules: app.proxy,
    answersScripts: app.isSpa,
    onError: app.onError,
    redirectUri: app.logout.redirectUri,
  };
  const readSession = sessionReader(directory);
  const hosts = new Hosts(
    app,
    ({ site, cookies }): RouteParts => ({
      ...shared,
      site,
      cookies,
      links: new LoginLinks(site, sealer),
      attempts: new Attempts({ site, cookies }, sealer),
      sessionOf: (cookieHeader) => readSession(cookies.session(cookieHeader), site.hostname),
    }),
  );
  return { emit, appSessions, directory, hosts, readSession };
}
