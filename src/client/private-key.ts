import { createPrivateKey, type JsonWebKey, KeyObject, type webcrypto } from 'node:crypto';
import { isCryptoKey } from 'node:util/types';
import type { CryptoKey } from 'jose';
import * as z from 'zod';
import type { SigningKey } from '../provider/client-auth.js';
import { loadJose } from '../support/jose.js';
import * as option from '../support/options.js';
import { isObject } from '../support/schema.js';
import { parseJson } from '../transport/body.js';
import { asText } from '../transport/spelling.js';

/** `private_key_jwt`: the client proves itself with a signed assertion in place of a secret. */
export interface PrivateKeyAuth {
  /** PEM text, a JWK, a `KeyObject` or a `CryptoKey`. */
  privateKey: string | JsonWebKey | KeyObject | webcrypto.CryptoKey | undefined;
  /** Default: the JWK's `kid`. */
  kid?: string;
  /** Default: the JWK's or `CryptoKey`'s own, else RS256, ES256, ES384, ES512 or Ed25519, by the kind of key. */
  alg?: string;
  /** The assertion's `aud`. Default `token_endpoint`. `endpoint` is the URL being called. Use `issuer` if the key serves several providers. */
  audience?: 'token_endpoint' | 'endpoint' | 'issuer' | `http${string}`;
}

const ALGORITHMS: Record<string, string[]> = {
  RSA: ['RS256', 'RS384', 'RS512', 'PS256', 'PS384', 'PS512'],
  'P-256': ['ES256'],
  'P-384': ['ES384'],
  'P-521': ['ES512'],
  Ed25519: ['Ed25519', 'EdDSA'],
};

const shape = z.lazy(() =>
  option.group({
    privateKey: z.unknown().optional(),
    kid: option.orUnset(option.text),
    alg: option.orUnset(option.text),
    audience: option.text
      .regex(
        /^(token_endpoint$|endpoint$|issuer$|https?:)/,
        'must be "token_endpoint", "endpoint", "issuer" or a URL',
      )
      .default('token_endpoint'),
  }),
);

function toJwk(key: unknown): JsonWebKey | undefined {
  try {
    if (key instanceof KeyObject) return key.export({ format: 'jwk' });
    // An .env file holds a PEM on one line, with \n written out.
    if (typeof key === 'string') return toJwk(createPrivateKey(key.trim().replaceAll('\\n', '\n')));
    return isObject(key) ? toJwk(createPrivateKey({ key, format: 'jwk' })) : undefined;
  } catch {
    return undefined;
  }
}

export function readPrivateKey(clientAuth: unknown): SigningKey {
  const { privateKey: typed, kid, alg, audience } = option.readOption('clientAuth', shape, clientAuth);
  const privateKey = (typeof typed === 'string' && parseJson(typed)) || typed;
  if (isCryptoKey(privateKey) && privateKey.type === 'private' && privateKey.usages.includes('sign')) {
    return { load: async () => privateKey, kid, audience };
  }
  const jwk = toJwk(privateKey);
  const isWeak = jwk?.n && Buffer.from(jwk.n, 'base64url').length < 2048 / 8;
  const fitting = jwk?.d && !isWeak && ALGORITHMS[jwk.crv ?? jwk.kty ?? ''];
  if (!fitting) {
    throw option.badOption(
      'clientAuth.privateKey',
      'must be a private RSA (2048 bits or more), EC or Ed25519 key, as PEM or JWK',
    );
  }
  const given = isObject(privateKey) ? privateKey : {};
  const chosen = alg ?? asText(given.alg) ?? fitting[0];
  if (!chosen || !fitting.includes(chosen)) {
    throw option.badOption('clientAuth.alg', `must be ${fitting.join(' or ')} for this key`);
  }
  let key: Promise<CryptoKey> | undefined;
  const load = () =>
    (key ??= loadJose().then(({ importJWK }) => importJWK(jwk, chosen) as Promise<CryptoKey>));
  return { load, alg: chosen, kid: kid ?? asText(given.kid), audience };
}
