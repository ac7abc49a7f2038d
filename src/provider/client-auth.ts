import type { CryptoKey } from 'jose';
import * as openid from 'openid-client';
import type { Metadata } from '../discovery/metadata.js';
import { badOption } from '../support/options.js';
import type { SecretMethod } from './secret-methods.js';

export interface SigningKey {
  load(): Promise<CryptoKey>;
  kid: string | undefined;
  alg?: string;
  audience: string;
}

export type AuthMethod = SecretMethod | 'none' | SigningKey;

export interface Credentials {
  clientId: string;
  clientSecret?: string;
  /** `client_secret` stands for whichever of post and basic an endpoint accepts. */
  clientAuth: AuthMethod | 'client_secret';
}

/**
 * RFC 6749, 2.3.1, in the one spelling that suits all. openid-client also escapes `-._~`, which providers
 * that do not decode then refuse.
 */
function basic(clientId: string, clientSecret: string): openid.ClientAuth {
  const encode = (text: string) =>
    encodeURIComponent(text).replace(
      /[!'()*]/g,
      (char) => `%${char.charCodeAt(0).toString(16).toUpperCase()}`,
    );
  return (_server, _client, body, headers) => {
    body.delete('client_id');
    headers.set('authorization', `Basic ${btoa(`${encode(clientId)}:${encode(clientSecret)}`)}`);
  };
}

export async function authenticate(
  { clientId, clientSecret }: Credentials,
  clientAuth: AuthMethod,
  metadata: Metadata,
): Promise<openid.ClientAuth> {
  if (typeof clientAuth === 'object') {
    const key = { key: await clientAuth.load(), kid: clientAuth.kid };
    return openid.PrivateKeyJwt(key, {
      [openid.modifyAssertion]: (header, payload) => {
        const { alg, audience } = clientAuth;
        // openid-client has only the name Ed25519, where older providers know only EdDSA.
        header.alg = alg ?? header.alg;
        payload.aud = audience === 'issuer' || audience === 'token_endpoint' ? metadata[audience] : audience;
      },
    });
  }
  if (clientAuth === 'none' || !clientSecret) return openid.None();
  return clientAuth === 'client_secret_basic'
    ? basic(clientId, clientSecret)
    : openid.ClientSecretPost(clientSecret);
}

export function bearerSecret({ clientId, clientSecret }: Credentials): openid.ClientAuth {
  if (!clientSecret)
    throw badOption('clientSecret', 'is missing, and introspection at this provider needs it');
  return (_server, _client, body, headers) => {
    body.set('client_id', clientId);
    headers.set('authorization', `Bearer ${clientSecret}`);
  };
}
