import { createCipheriv, createDecipheriv, createHmac, hkdfSync, randomBytes } from 'node:crypto';

const PREFIX = '1.';
const SALT = 16;
const IV = 12;
const TAG = 16;

/**
 * Seals JSON with AES-256-GCM, as `1.` + base64url(salt, iv, ciphertext, tag). Each message has a key of its own,
 * made from the salt, so there is no limit on how many one secret may seal.
 *
 * The context says where the value belongs. It is authenticated, so a value opens nowhere else.
 */
export class Sealer {
  readonly #sealingKey: Buffer;
  readonly #keys: Buffer[];

  /** The first secret seals, and all open. */
  constructor([first, ...others]: readonly [string, ...string[]]) {
    const derive = (secret: string) => Buffer.from(hkdfSync('sha256', secret, '', 'lanyard-oidc seal 1', 32));
    this.#sealingKey = derive(first);
    this.#keys = [this.#sealingKey, ...others.map(derive)];
  }

  seal(context: string, value: unknown): string {
    const head = randomBytes(SALT + IV);
    const cipher = createCipheriv('aes-256-gcm', messageKey(this.#sealingKey, head), head.subarray(SALT));
    cipher.setAAD(Buffer.from(context));
    const parts = [head, cipher.update(JSON.stringify(value)), cipher.final(), cipher.getAuthTag()];
    return PREFIX + Buffer.concat(parts).toString('base64url');
  }

  /** `undefined` for anything that one of the secrets did not seal for this context. */
  open(context: string, sealed: string): { value: unknown; byOlderSecret: boolean } | undefined {
    const bytes = Buffer.from(sealed.slice(PREFIX.length), 'base64url');
    // Encoding again refuses the altered spellings that the decoder would pass over.
    if (bytes.length < SALT + IV + TAG || PREFIX + bytes.toString('base64url') !== sealed) return undefined;
    for (const key of this.#keys) {
      const decipher = createDecipheriv(
        'aes-256-gcm',
        messageKey(key, bytes),
        bytes.subarray(SALT, SALT + IV),
      );
      decipher.setAAD(Buffer.from(context)).setAuthTag(bytes.subarray(-TAG));
      const text = decipher.update(bytes.subarray(SALT + IV, -TAG));
      try {
        decipher.final();
        return { value: JSON.parse(text.toString()), byOlderSecret: key !== this.#sealingKey };
      } catch {}
    }
    return undefined;
  }
}

function messageKey(key: Buffer, message: Buffer): Buffer {
  return createHmac('sha256', key).update(message.subarray(0, SALT)).digest();
}
