import { type Client, clientFor } from '../client/client.js';
import { GOOGLE } from '../discovery/issuer.js';
import { createProvider } from '../provider/provider.js';
import { createSessionLayer, type Health, type Sessions } from '../session/layer.js';
import type { Session } from '../session/session.js';
import { defaultStore, isMemoryStore } from '../stores/memory.js';
import * as option from '../support/options.js';
import { isObject } from '../support/schema.js';
import { Cookies } from './http/cookies.js';
import { type RouteName, Site } from './http/site.js';
import { createKit, KIT } from './kit.js';
import { type AuthOptions, readAuthOptions } from './options.js';
import { type RouteParts, serveRoute } from './routes.js';
import { Attempts } from './sign-in/attempts.js';

type HeadersLike = { get(name: string): string | null | undefined } | { cookie?: string | undefined };

/** A request or its headers, of the web's kind or of Node's, or the text of a Cookie header. */
export type CookieSource = { headers: HeadersLike } | HeadersLike | string | null | undefined;

/** Sign-in, sessions and logout for one app at one provider. */
export interface Auth<Claims = object, Userinfo = object> {
  readonly client: Client<Claims>;
  readonly sessions: Sessions<Claims, Userinfo>;
  /** Serves the sign-in and logout routes. Gives `undefined` for any other path. */
  handle(request: Request): Promise<Response | undefined>;
  /** `undefined` means that nobody is signed in. If the store cannot say, this throws `store_unavailable`. */
  getSession(source: CookieSource): Promise<Session<Claims, Userinfo> | undefined>;
  /** For a readiness probe. It never throws, and an outage of the provider leaves `ok` true. */
  health(): Promise<Health>;
  /**
   * Waits for running refreshes and revocations, for at most `timeout` seconds if that is given. Call it at shutdown,
   * before you close the store's connection.
   */
  close(options?: { timeout?: number }): Promise<void>;
}

/**
 * Tells the adapters your claim types:
 * `declare module 'lanyard-oidc' { interface Register { auth: typeof auth } }`
 */
// biome-ignore lint/suspicious/noEmptyInterface: apps merge their own declaration into it
export interface Register {}

export type RegisteredSession = Register extends { auth: Auth<infer Claims, infer Userinfo> }
  ? Session<Claims, Userinfo>
  : Session;

const closeShape = option.group({ timeout: option.secondsOrZero.max(86_400, 'is in seconds').optional() });

function cookieHeader(source: CookieSource): string | null | undefined {
  if (typeof source !== 'object' || source === null) return source;
  const headers = 'headers' in source && typeof source.headers === 'object' ? source.headers : source;
  if ('get' in headers && typeof headers.get === 'function') return headers.get('cookie');
  return 'cookie' in headers ? headers.cookie : undefined;
}

/** Checks the options and returns at once. The provider is first contacted when it is needed. */
export function createAuth<Claims extends object = object, Userinfo extends object = object>(
  options: AuthOptions<Claims, Userinfo>,
): Auth<Claims, Userinfo> {
  const { client, web: settings } = readAuthOptions(options);
  const { idleTimeout, maxAge, revalidateEvery, cookieName } = settings.session;
  const provider = createProvider(client);
  const layer = createSessionLayer(provider, {
    store: settings.store ?? defaultStore(),
    secrets: settings.secrets,
    apis: settings.apis,
    idleMs: idleTimeout * 1000,
    maxAgeMs: maxAge * 1000,
    revalidateMs: revalidateEvery && revalidateEvery * 1000,
    // Google ends all of a user's tokens with any one, and so their sessions on other devices.
    revoke: settings.logout.revoke ?? client.issuer !== GOOGLE,
  });
  const site = new Site(settings.baseUrl, settings.routes);
  const cookies = new Cookies(site, cookieName);
  const { emit } = provider;
  const { sealer } = layer;
  const cookieIn = (header: string) => cookies.session(header);
  const sessionOf = (header: string | null | undefined) => layer.read(header ?? '', cookieIn);
  const attempts = new Attempts(cookies, sealer);
  const { onError } = settings;
  const parts: RouteParts = {
    settings,
    provider,
    layer,
    sealer,
    site,
    cookies,
    attempts,
    emit,
    onError,
    sessionOf,
  };
  const serve = (route: RouteName, request: Request) => serveRoute(parts, route, request);

  if (process.env.NODE_ENV === 'production' && (!settings.store || isMemoryStore(settings.store))) {
    const message =
      'Sessions are in a memory store: a restart ends them, and other processes do not see them. Set "store".';
    emit({ type: 'warning', code: 'memory_store', message });
  }

  const auth: Auth = {
    client: clientFor(provider),
    sessions: layer.sessions,
    async handle(request) {
      const route = site.routeAt(new URL(request.url).pathname);
      return route && serve(route, request);
    },
    getSession: (source) => sessionOf(cookieHeader(source)),
    health: layer.health,
    async close(given) {
      // As a listener, it may be handed the name of a signal or an error.
      const isOptions = isObject(given) && Object.getPrototypeOf(given) === Object.prototype;
      const { timeout } = option.readOptions('close', closeShape, isOptions ? given : {});
      await layer.close(timeout === undefined ? undefined : timeout * 1000);
    },
  };
  Object.defineProperty(auth, KIT, {
    value: createKit({ site, sealer, emit, serve, settled: layer.settled }),
  });
  // The schemas in the options are applied to every `user` and userinfo, which is what makes these types true.
  return auth as Auth<Claims, Userinfo>;
}
