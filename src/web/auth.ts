/**
 * `createAuth`. `options.ts` declares its options, `settings.ts` checks them, and `wiring.ts` builds the parts from
 * them. `routes.ts` maps a path to its handler in `sign-in/`, `callback/`, `logout/` or `spa/`, all of which work on
 * `Request` and `Response`. Adapters reach those routes, and the `guards/`, through `adapter-core.ts`.
 */

import type { Client } from '../client/client.js';
import type { Health, Sessions } from '../session/layer.js';
import type { Session } from '../session/session.js';
import { isMemoryStore } from '../stores/memory.js';
import * as option from '../support/options.js';
import { isObject } from '../support/schema.js';
import { parseUrl } from '../transport/urls.js';
import { ADAPTER_CORE, createAdapterCore } from './adapter-core.js';
import { type Header, nodeHeader, requestInfoOf } from './http/request-info.js';
import type { AuthOptions, MultiAuthOptions } from './options.js';
import { appView, providerView } from './providers/views.js';
import { routeAt } from './routes.js';
import { readAuthOptions } from './settings.js';
import { type LoginOptions, readLoginOptions } from './sign-in/login-url.js';
import { wire } from './wiring.js';

type HeadersLike = { get(name: string): string | null | undefined } | { cookie?: string | undefined };

/** A request or its headers, of the web's kind or of Node's, or the text of a Cookie header. */
export type CookieSource = { headers: HeadersLike } | HeadersLike | string | null | undefined;

/** Sign-in, sessions and logout for one app. */
export interface Auth<Claims = object, Userinfo = object, Data = object> {
  /** With `providers`, use `provider(name).client`. */
  readonly client: Client<Claims, Userinfo>;
  /** With `providers`, `get` and `end` work here, and `list` and `endAll` on `provider(name).sessions`. */
  readonly sessions: Sessions<Claims, Userinfo, Data>;
  /** One of `providers`. */
  provider(name: string | undefined): {
    client: Client<Claims, Userinfo>;
    sessions: Sessions<Claims, Userinfo, Data>;
  };
  /** A link that starts a sign-in. What it asks for is sealed. */
  loginUrl(options?: LoginOptions): string;
  /** Serves the sign-in, logout and `spa` routes. Gives `undefined` for any other path. */
  handle(request: Request): Promise<Response | undefined>;
  /**
   * `undefined` means that nobody is signed in. If the store cannot say, this throws `store_unavailable`. With several
   * hosts, pass the request or its headers: a bare Cookie header names no host, and gives a session of any.
   */
  getSession(source: CookieSource): Promise<Session<Claims, Userinfo, Data> | undefined>;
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

export type RegisteredSession = Register extends { auth: Auth<infer Claims, infer Userinfo, infer Data> }
  ? Session<Claims, Userinfo, Data>
  : Session;

export type RegisteredBrowserSession = ReturnType<RegisteredSession['forBrowser']>;

const closeShape = option.group({ timeout: option.secondsOrZero.max(86_400, 'is in seconds').optional() });

function headerOf(source: CookieSource): Header {
  if (typeof source !== 'object' || source === null)
    return (name) => (name === 'cookie' ? source : undefined);
  const headers = 'headers' in source && typeof source.headers === 'object' ? source.headers : source;
  if (!('get' in headers && typeof headers.get === 'function')) return nodeHeader(headers);
  const url = 'url' in source ? String(source.url) : '';
  return (name) => headers.get(name) ?? (name === 'host' ? parseUrl(url)?.host : undefined);
}

/** Checks the options and returns at once. A provider is first contacted when it is needed. */
export function createAuth<
  Claims extends object = object,
  Userinfo extends object = object,
  Data extends object = object,
>(options: MultiAuthOptions<Claims, Userinfo, Data>): Auth<Claims, Userinfo, Data>;
/** Checks the options and returns at once. The provider is first contacted when it is needed. */
export function createAuth<
  Claims extends object = object,
  Userinfo extends object = object,
  Data extends object = object,
>(options: AuthOptions<Claims, Userinfo, Data>): Auth<Claims, Userinfo, Data>;
// The schemas in the options are applied to every `user`, userinfo and `data`, which is what makes those types true.
export function createAuth(options: unknown): Auth {
  const { app, providers } = readAuthOptions(options);
  const { emit, appSessions, directory, hosts, readSession } = wire(app, providers);
  if (process.env.NODE_ENV === 'production' && (!app.store || isMemoryStore(app.store))) {
    const message =
      'Sessions are in a memory store: a restart ends them, and other processes do not see them. Set "store".';
    emit({ type: 'warning', code: 'memory_store', message });
  }

  const auth: Auth = {
    ...appView(directory),
    provider: (name) => providerView(directory, name),
    loginUrl(given) {
      const { returnTo, link, warnings } = readLoginOptions(given);
      hosts.first.warnOnce('unset_option', ...warnings);
      if (link.provider !== undefined) providerView(directory, link.provider);
      return hosts.of(returnTo).links.url(returnTo, link);
    },
    async handle(request) {
      const parts = hosts.pick(requestInfoOf(request).header);
      return routeAt(parts, new URL(request.url).pathname)?.serve(request);
    },
    getSession(source) {
      const header = headerOf(source);
      const cookie = header('cookie');
      const isRequest = isObject(source) && 'url' in source;
      if (isRequest || hosts.nameIn(header)) return hosts.pick(header).sessionOf(cookie);
      return readSession(hosts.sessionCookieIn(cookie), undefined);
    },
    // Metadata is not probed where `providers` is a function, as there may be thousands.
    health: () =>
      appSessions.health(
        directory.open().map(({ layer }) => layer),
        !('resolve' in providers),
      ),
    async close(given) {
      // As a listener, it may be handed the name of a signal or an error.
      const isOptions = isObject(given) && Object.getPrototypeOf(given) === Object.prototype;
      const { timeout } = option.readOptions('close', closeShape, isOptions ? given : {});
      await appSessions.close(timeout === undefined ? undefined : timeout * 1000);
    },
  };
  return Object.defineProperty(auth, ADAPTER_CORE, { value: createAdapterCore(hosts, appSessions.settled) });
}
