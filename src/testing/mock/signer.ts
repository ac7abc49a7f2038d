import { randomUUID } from 'node:crypto';
import {
  CompactSign,
  type CryptoKey,
  compactVerify,
  createLocalJWKSet,
  exportJWK,
  generateKeyPair,
  type JWK,
} from 'jose';

interface Key {
  privateKey: CryptoKey;
  jwk: JWK;
}

/** The mock's keys. The newest signs, and the one before it stays published. */
export class Signer {
  readonly #alg: string;
  #keys: Key[] = [];

  constructor(alg: string) {
    this.#alg = alg;
  }

  get jwks(): { keys: JWK[] } {
    return { keys: this.#keys.map(({ jwk }) => jwk) };
  }

  async rotate(): Promise<void> {
    const { privateKey, publicKey } = await generateKeyPair(this.#alg);
    const jwk = { ...(await exportJWK(publicKey)), kid: randomUUID(), alg: this.#alg, use: 'sig' };
    this.#keys = [...this.#keys.slice(-1), { privateKey, jwk }];
  }

  sign(claims: object, header: object = {}): Promise<string> {
    const key = this.#keys.at(-1);
    if (!key) throw new Error('The mock issuer has no key yet.');
    return new CompactSign(Buffer.from(JSON.stringify(claims)))
      .setProtectedHeader({ alg: this.#alg, kid: key.jwk.kid, typ: 'JWT', ...header })
      .sign(key.privateKey);
  }

  /** The claims of a token that we signed, expired or not. */
  async read(jwt: string): Promise<Record<string, unknown> | undefined> {
    const verified = await compactVerify(jwt, createLocalJWKSet(this.jwks)).catch(() => undefined);
    return verified && JSON.parse(Buffer.from(verified.payload).toString());
  }
}
