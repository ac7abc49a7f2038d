/**
 * The three kinds of token, as classes that cannot be mixed up, and that print as "[access_token redacted]" and so on.
 * The rest of the library holds tokens only in these, and calls `reveal()` at the last moment.
 */

import { shareAcrossCopies } from '../copies.js';
import { LanyardError } from '../errors.js';

abstract class Token<Kind extends string> {
  /** Tells the three types apart, for the compiler and at run time. */
  abstract readonly kind: Kind;
  readonly #value: string;

  constructor(value: string) {
    this.#value = value;
  }

  /** The token itself. Whatever you pass it to can use it, and can leak it. */
  reveal(): string {
    return this.#value;
  }

  toString(): string {
    return `[${this.kind} redacted]`;
  }

  toJSON(): string {
    return this.toString();
  }

  [Symbol.for('nodejs.util.inspect.custom')](): string {
    return this.toString();
  }
}

/** For an API. Opaque: it is never decoded, even if it looks like a JWT. */
export class AccessToken extends Token<'access_token'> {
  readonly kind = 'access_token';
}

/** For the provider, which exchanges it for new tokens. */
export class RefreshToken extends Token<'refresh_token'> {
  readonly kind = 'refresh_token';
}

/** For the app: the provider's signed statement of who signed in. */
export class IdToken extends Token<'id_token'> {
  readonly kind = 'id_token';
}

shareAcrossCopies(Token, 'Token');
shareAcrossCopies(AccessToken, 'AccessToken');
shareAcrossCopies(RefreshToken, 'RefreshToken');
shareAcrossCopies(IdToken, 'IdToken');

type AnyToken = AccessToken | RefreshToken | IdToken;

/** The string of a token that a caller passed, with the check that the compiler cannot make for JavaScript. */
export function revealAs(token: unknown, ...kinds: AnyToken['kind'][]): string {
  if (typeof token === 'string' && token !== '') return token;
  if (token instanceof Token && kinds.includes(token.kind)) return token.reveal();
  const given = token instanceof Token ? token.kind : 'no token';
  throw new LanyardError('invalid_token', `Expected ${kinds.join(' or ') || 'a string'}, but got ${given}.`);
}

/** Whether a caller's token fits in a header. Wider than RFC 6750's b64token, which real tokens do not keep to. */
export function isSendable(token: string): boolean {
  return /^[\x21-\x7e]+$/.test(token);
}
