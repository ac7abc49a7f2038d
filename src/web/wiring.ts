import { createEmitter } from '../events.js';
import { createSessionRoot, type SessionRoot } from '../session/layer.js';
import { defaultStore } from '../stores/memory.js';
import { Restarts } from './guards/restarts.js';
import type { Cookies } from './http/cookies.js';
import { Hosts } from './http/hosts.js';
import { LogoutDelivery } from './logout/delivery.js';
import { connect, type Naming } from './providers/connection.js';
import {
  type Directory,
  listedProviders,
  nameIn,
  oneProvider,
  resolvedProviders,
} from './providers/directory.js';
import type { ConnectionSettings } from './providers/settings.js';
import type { RouteParts } from './routes.js';
import type { AppSettings, ProvidersSettings } from './settings.js';
import { Attempts } from './sign-in/attempts.js';
import { LoginLinks } from './sign-in/login-url.js';

const NOBODY = Promise.resolve(undefined);

function directoryOf(root: SessionRoot, app: AppSettings, providers: ProvidersSettings): Directory {
  // A target of the proxy may receive the token, as if `apis` listed it.
  const targets = app.proxy.map(({ target }) => ({ url: target, coversOrigin: false }));
  if ('only' in providers) return oneProvider(connect(root, providers.only, targets));
  const original = app.named?.original;
  const connectAs = (name: string, settings: ConnectionSettings, more?: Naming) =>
    connect(root, settings, targets, { name, isOriginal: name === original, ...more });
  if ('listed' in providers) {
    return listedProviders(
      providers.listed.map(({ name, settings }) => connectAs(name, settings)),
      original,
    );
  }
  return resolvedProviders({
    resolve: providers.resolve,
    connect: (name, entry, more) => connectAs(name, providers.settingsOf(name, entry), more),
    original,
    timeoutMs: app.timeout * 1000,
  });
}

function sessionReader(directory: Directory, cookies: Cookies): RouteParts['sessionOf'] {
  const { only } = directory;
  const readNamed = async (cookie: string) => (await directory.find(nameIn(cookie)))?.layer.read(cookie);
  return (cookieHeader) => {
    const cookie = cookies.session(cookieHeader);
    if (!cookie) return NOBODY;
    return only ? only.layer.read(cookie) : readNamed(cookie);
  };
}

/** Builds what `createAuth` works with, from its checked options. */
export function wire(app: AppSettings, providers: ProvidersSettings) {
  const { idleTimeout, maxAge, revalidateEvery } = app.session;
  const emit = createEmitter(app.onEvent);
  const root = createSessionRoot(
    {
      store: app.store ?? defaultStore(),
      secrets: app.secrets,
      data: app.data,
      cacheBytes: app.cacheBytes,
      idleMs: idleTimeout * 1000,
      maxAgeMs: maxAge * 1000,
      revalidateMs: revalidateEvery && revalidateEvery * 1000,
    },
    emit,
  );
  const directory = directoryOf(root, app, providers);
  const client = directory.open().find(({ isOriginal }) => isOriginal)?.settings.client;
  const sealer = root.browserSealer(client?.issuer, client?.clientId);
  const shared = {
    directory,
    sealer,
    emit,
    delivery: new LogoutDelivery(directory, root.held),
    restarts: new Restarts(),
    maxAge,
    timeoutMs: app.timeout * 1000,
    proxyRules: app.proxy,
    answersScripts: app.isSpa,
    onError: app.onError,
    redirectUri: app.logout.redirectUri,
  };
  const hosts = new Hosts(
    app,
    ({ site, cookies }): RouteParts => ({
      ...shared,
      site,
      cookies,
      links: new LoginLinks(site, sealer),
      attempts: new Attempts(cookies, sealer),
      sessionOf: sessionReader(directory, cookies),
    }),
  );
  return { emit, root, directory, hosts };
}
