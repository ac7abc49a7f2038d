import * as openid from 'openid-client';
import { KeySet } from '../discovery/keys.js';
import { Discovery, type EndpointName, type Endpoints } from '../discovery/metadata.js';
import { LanyardError } from '../errors.js';
import { createEmitter, type Emit, onceEach, reportAs } from '../events.js';
import { type Answer, Http } from '../transport/http.js';
import type { Trust } from '../verify/trust.js';
import { authenticate } from './client-auth.js';
import { oauthError } from './failures.js';
import type { ClientSettings } from './options.js';
import { SecretMethods } from './secret-methods.js';

/** One provider, as this client sees it. It holds the client's secrets, so it is never handed to the app. */
export interface Provider {
  settings: ClientSettings;
  emit: Emit;
  warnOnce: ReturnType<typeof onceEach>;
  http: Http;
  discovery: Discovery;
  trust: Trust;
  secretMethods: SecretMethods;
}

export function createProvider(settings: ClientSettings): Provider {
  const { clientId, clientSecret, clockTolerance, tenants } = settings;
  const emit = createEmitter(settings.onEvent);
  const http = new Http(settings.fetch, settings.timeout * 1000);
  const discovery = new Discovery(http, settings, reportAs(emit, 'discovery'));
  const keys = new KeySet(http, discovery, reportAs(emit, 'discovery'));
  const hmacKey = settings.allowHS256 ? new TextEncoder().encode(clientSecret) : undefined;
  return {
    settings,
    emit,
    warnOnce: onceEach(emit),
    http,
    discovery,
    trust: { discovery, keys, clientId, clockTolerance, tenants, hmacKey },
    secretMethods: new SecretMethods(),
  };
}

/** An openid-client configuration for one use. It knows only the named endpoints, which pass our own https check. */
export async function configure(provider: Provider, names: EndpointName[], auth?: openid.ClientAuth) {
  const { issuer } = await provider.discovery.metadata();
  const endpoints: Endpoints = {};
  for (const name of names) endpoints[name] = (await provider.discovery.endpoint(name)).href;
  const config = new openid.Configuration(
    { issuer, ...endpoints },
    provider.settings.clientId,
    undefined,
    auth,
  );
  openid.allowInsecureRequests(config);
  config.timeout = 0;
  return config;
}

/**
 * Lets openid-client build, authenticate and send a request, and gives back the provider's own answer.
 *
 * openid-client is not shown that answer. It rejects harmless variations, a rotated refresh token is lost with
 * whatever it rejects, and its errors hold tokens. It gets only what it needs to retry with a DPoP nonce.
 */
async function send(
  provider: Provider,
  names: EndpointName[],
  request: (config: openid.Configuration) => Promise<unknown>,
  auth: openid.ClientAuth,
  timeoutMs: number | undefined,
): Promise<Answer> {
  const config = await configure(provider, names, auth);
  let exchange: Promise<Answer> | undefined;
  config[openid.customFetch] = async (url, { method, headers, body }) => {
    exchange = provider.http.askProvider(new URL(url), { method, headers, body: String(body) }, timeoutMs);
    const answer = await exchange;
    const nonce = answer.headers.get('dpop-nonce');
    const error = answer.ok ? undefined : oauthError(answer);
    return Response.json({ error }, { status: 400, headers: nonce ? { 'dpop-nonce': nonce } : {} });
  };
  await request(config).catch(() => {});
  if (exchange) return exchange;
  throw new LanyardError(
    'invalid_config',
    `No request to the ${names[0]} could be made. Check "clientAuth".`,
  );
}

/** Calls the first of `names` as this client, or with `auth`. */
export async function callProvider(
  provider: Provider,
  names: [EndpointName, ...EndpointName[]],
  request: (config: openid.Configuration) => Promise<unknown>,
  { auth, timeoutMs }: { auth?: openid.ClientAuth; timeoutMs?: number } = {},
): Promise<Answer> {
  if (auth) return send(provider, names, request, auth, timeoutMs);
  const { settings, discovery, secretMethods } = provider;
  const metadata = await discovery.metadata();
  const sendBy = async (method: Parameters<typeof authenticate>[1]) =>
    send(provider, names, request, await authenticate(settings, method, metadata), timeoutMs);
  return settings.clientAuth === 'client_secret'
    ? secretMethods.negotiate(names[0], metadata, sendBy)
    : sendBy(settings.clientAuth);
}
