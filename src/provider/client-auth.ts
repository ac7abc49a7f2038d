import type { CryptoKey } from 'jose';
import type { ClientAuth } from 'openid-client';
import type { EndpointName, Metadata } from '../discovery/metadata.js';
import { badOption } from '../support/options.js';
import { within } from '../support/waiting.js';
import { asText } from '../transport/spelling.js';
import { loadOpenid } from './openid.js';
import type { SecretMethod } from './secret-methods.js';

export interface SigningKey {
  load(): Promise<CryptoKey>;
  kid: string | undefined;
  alg?: string;
  audience: string;
}

/** The client proves itself with a JWT that someone else has made, such as a workload identity. */
export interface AssertionAuth {
  /** Asked anew for each request to the provider. */
  assertion: () => string | Promise<string>;
}

export type AuthMethod = SecretMethod | 'none' | SigningKey | AssertionAuth;

export interface Credentials {
  clientId: string;
  clientSecret?: string;
  /** `client_secret` stands for whichever of post and basic an endpoint accepts. */
  clientAuth: AuthMethod | 'client_secret';
}

/**
 * HTTP Basic, as RFC 6749, 2.3.1 encodes it. openid-client's own also escapes `-._~`, which breaks providers that do
 * not decode the credentials.
 */
function basic(clientId: string, clientSecret: string, endpoint: EndpointName): ClientAuth {
  const encode = (text: string) =>
    encodeURIComponent(text).replace(
      /[!'()*]/g,
      (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
    );
  return (_server, _client, body, headers) => {
    // In a pushed request it is a parameter of the sign-in (RFC 9126, 2.1). Elsewhere, some providers refuse it.
    if (endpoint !== 'pushed_authorization_request_endpoint') body.delete('client_id');
    headers.set('authorization', `Basic ${btoa(`${encode(clientId)}:${encode(clientSecret)}`)}`);
  };
}

function givenAssertion(clientId: string, { assertion }: AssertionAuth, ms: number): ClientAuth {
  return async (_server, _client, body) => {
    // What it throws may hold a credential, so it is not passed on.
    const asked = (async () => assertion())().catch(() => undefined);
    const jwt = asText(await within(asked, ms, () => undefined))?.trim();
    if (!jwt) throw badOption('clientAuth.assertion', 'threw, took longer than "timeout", or gave no string');
    body.set('client_id', clientId);
    body.set('client_assertion_type', 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer');
    body.set('client_assertion', jwt);
  };
}

async function signedAssertion(key: SigningKey, metadata: Metadata, endpoint: EndpointName) {
  const { issuer, token_endpoint } = metadata;
  const named: Record<string, string | undefined> = { issuer, token_endpoint, endpoint: metadata[endpoint] };
  const openid = await loadOpenid();
  return openid.PrivateKeyJwt(
    { key: await key.load(), kid: key.kid },
    {
      [openid.modifyAssertion]: (header, payload) => {
        // openid-client has only the name Ed25519, where older providers know only EdDSA.
        header.alg = key.alg ?? header.alg;
        payload.aud = key.audience in named ? named[key.audience] : key.audience;
      },
    },
  );
}

export async function authenticate(
  { clientId, clientSecret, timeout }: Credentials & { timeout: number },
  clientAuth: AuthMethod,
  metadata: Metadata,
  endpoint: EndpointName,
): Promise<ClientAuth> {
  if (typeof clientAuth === 'object') {
    return 'assertion' in clientAuth
      ? givenAssertion(clientId, clientAuth, timeout * 1000)
      : signedAssertion(clientAuth, metadata, endpoint);
  }
  const openid = await loadOpenid();
  if (clientAuth === 'none' || !clientSecret) return openid.None();
  return clientAuth === 'client_secret_basic'
    ? basic(clientId, clientSecret, endpoint)
    : openid.ClientSecretPost(clientSecret);
}

export function bearerSecret({ clientId, clientSecret }: Credentials): ClientAuth {
  if (!clientSecret)
    throw badOption('clientSecret', 'is missing, and introspection at this provider needs it');
  return (_server, _client, body, headers) => {
    body.set('client_id', clientId);
    headers.set('authorization', `Bearer ${clientSecret}`);
  };
}
