/**
 * Every call to the provider is in this folder. This file makes the `Provider` that the others are given: its settings,
 * metadata, keys, profile and throttles. `authorization.ts`, `grants.ts`, `introspection.ts`, `revocation.ts` and
 * `end-session.ts` each serve one endpoint. They send through `request.ts`, prove the client by `client-auth.ts`, and
 * have `failures.ts` say what a refusal means.
 */

import { debug } from '../debug.js';
import { KeySet } from '../discovery/keys.js';
import { Discovery, type DiscoverySettings, type Metadata } from '../discovery/metadata.js';
import { LanyardError } from '../errors.js';
import { createEmitter, type Emit, type LanyardEvent, onceEach, type WarnOnce } from '../events.js';
import { profileOfMetadata } from '../profiles/index.js';
import type { Profile } from '../profiles/profile.js';
import type { Schema } from '../support/schema.js';
import { Throttle } from '../support/throttle/throttle.js';
import { type Fetch, Http } from '../transport/http.js';
import type { Claims } from '../verify/claims.js';
import type { Trust } from '../verify/trust.js';
import type { Credentials } from './client-auth.js';
import { SecretMethods } from './secret-methods.js';

/** The options of a client, checked. Durations are seconds. */
export interface ProviderSettings extends DiscoverySettings, Credentials {
  claims?: Schema<object>;
  userinfoClaims?: Schema<object>;
  /** The one that the app has named, or that the issuer leaves no doubt of. */
  profile: Profile | undefined;
  isAccessToken?: (claims: Claims) => unknown;
  isDeadGrant?: (refusal: { status: number; body: Claims }) => unknown;
  /** Warnings of options that guard something and have no value. */
  unset: string[];
  algorithms?: readonly string[];
  dpop: boolean;
  accessTokens: 'introspect' | 'jwt';
  introspectionAuth: 'client_auth' | 'bearer_secret';
  introspectionCache: number;
  clockTolerance: number;
  timeout: number;
  allowHS256: boolean;
  fetch?: Fetch;
  onEvent?: (event: LanyardEvent) => unknown;
}

/** One provider, as this client sees it. It holds the client's secrets, so it is never handed to the app. */
export interface Provider {
  settings: ProviderSettings;
  emit: Emit;
  warnOnce: WarnOnce;
  http: Http;
  discovery: Discovery;
  /** It waits for the metadata only where nothing else tells. */
  profile(): Promise<Profile>;
  trust: Trust;
  secretMethods: SecretMethods;
  /**
   * What `discovery` and the key set send and report through. Both are kept when a `providers` function gives new
   * options, and this object is then updated in place.
   */
  current: Pick<Provider, 'http' | 'emit'>;
  /** One for each endpoint that many sessions may want at once, so that an outage of one does not close the other. */
  throttles: Record<'token' | 'revocation', Throttle>;
}

function notSent(retryAfter: number): LanyardError {
  const message = 'The provider is down or overloaded, so this request was not sent. Try again later.';
  return new LanyardError('provider_unavailable', message, { retryAfter });
}

function isSameServer(one: ProviderSettings, other: ProviderSettings): boolean {
  const address = ({
    issuer,
    discoveryUrl,
    endpoints,
    tenants,
    allowInsecureHttp,
    timeout,
  }: ProviderSettings) =>
    JSON.stringify([issuer, discoveryUrl, endpoints, tenants, allowInsecureHttp, timeout]);
  return address(one) === address(other);
}

/** `previous` is this provider under earlier options. What is known of its server is kept. */
export function createProvider(settings: ProviderSettings, name?: string, previous?: Provider): Provider {
  const known = previous && isSameServer(previous.settings, settings) ? previous : undefined;
  const { clientId, clientSecret, clockTolerance, tenants, algorithms } = settings;
  const emit = createEmitter(settings.onEvent, name);
  const http = new Http(settings.fetch, settings.timeout * 1000, settings);
  const current = Object.assign(known?.current ?? {}, { http, emit });
  const discovery = known?.discovery ?? new Discovery(current, settings);
  const keys = known?.trust.keys ?? new KeySet(current, discovery);
  const hmacKey = settings.allowHS256 ? new TextEncoder().encode(clientSecret) : undefined;
  if (settings.profile) debug?.(`profile: ${settings.profile.name} for ${settings.issuer}`);
  const recognised = new WeakMap<Metadata, Profile>();
  async function profile(): Promise<Profile> {
    if (settings.profile) return settings.profile;
    const metadata = await discovery.metadata();
    const found = recognised.get(metadata) ?? profileOfMetadata(metadata);
    if (!recognised.has(metadata)) debug?.(`profile: ${found.name} for ${settings.issuer}, by its metadata`);
    recognised.set(metadata, found);
    return found;
  }
  const warnOnce = onceEach(emit);
  warnOnce('unset_option', ...settings.unset);
  return {
    settings,
    emit,
    warnOnce,
    http,
    current,
    discovery,
    profile,
    trust: { discovery, keys, profile, clientId, clockTolerance, tenants, algorithms, hmacKey },
    secretMethods: new SecretMethods(),
    throttles: known?.throttles ?? {
      token: new Throttle(http.timeoutMs, notSent),
      revocation: new Throttle(http.timeoutMs, notSent),
    },
  };
}
