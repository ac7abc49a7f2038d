import type { ClientAuth, Configuration } from 'openid-client';
import type { EndpointName, Endpoints } from '../discovery/metadata.js';
import { LanyardError } from '../errors.js';
import type { Answer } from '../transport/http.js';
import { type AuthMethod, authenticate } from './client-auth.js';
import { oauthError } from './failures.js';
import { loadOpenid, type Openid } from './openid.js';
import type { Provider } from './provider.js';

/** Makes one request with openid-client. */
export type Build = (config: Configuration, openid: Openid) => Promise<unknown>;

export interface CallOptions {
  /** In place of the client's own credentials. */
  auth?: ClientAuth;
  timeoutMs?: number;
  /** The last step before each request leaves. If it rejects, none does. */
  beforeSend?: () => Promise<void>;
  /** The app's verdict on an answer that the profile may take for a refusal of the client. */
  isDead?: (answer: Answer) => boolean | undefined;
}

/** An openid-client configuration for one use. It knows only the named endpoints, which pass our own https check. */
export async function configure(provider: Provider, names: EndpointName[], auth?: ClientAuth) {
  const [{ issuer }, openid] = await Promise.all([provider.discovery.metadata(), loadOpenid()]);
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
 * openid-client is never shown that answer, here or in any other file of this folder. It rejects harmless variations,
 * a rotated refresh token is lost with whatever it rejects, and its errors hold tokens. In its place it gets a made-up
 * refusal that holds only what it needs to retry with a DPoP nonce, and what it then throws is dropped.
 */
async function send(
  provider: Provider,
  names: EndpointName[],
  request: Build,
  auth: ClientAuth,
  { timeoutMs, beforeSend }: CallOptions,
): Promise<Answer> {
  const config = await configure(provider, names, auth);
  const openid = await loadOpenid();
  let exchange: Promise<Answer> | undefined;
  config[openid.customFetch] = async (url, { method, headers, body }) => {
    const ask = () =>
      provider.http.askProvider(new URL(url), { method, headers, body: String(body) }, timeoutMs);
    exchange = beforeSend ? beforeSend().then(ask) : ask();
    const answer = await exchange;
    const nonce = answer.headers.get('dpop-nonce');
    const error = answer.ok ? undefined : oauthError(answer);
    return Response.json({ error }, { status: 400, headers: nonce ? { 'dpop-nonce': nonce } : {} });
  };
  const thrown = await request(config, openid).catch((error: unknown) => error);
  if (thrown instanceof Error && thrown.cause instanceof LanyardError) throw thrown.cause;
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
  request: Build,
  options: CallOptions = {},
): Promise<Answer> {
  if (options.auth) return send(provider, names, request, options.auth, options);
  const { settings, discovery, secretMethods } = provider;
  const metadata = await discovery.metadata();
  const sendBy = async (method: AuthMethod) =>
    send(provider, names, request, await authenticate(settings, method, metadata, names[0]), options);
  return settings.clientAuth === 'client_secret'
    ? secretMethods.negotiate(names[0], metadata, await provider.profile(), sendBy, options.isDead)
    : sendBy(settings.clientAuth);
}
