import type { KeySet } from '../discovery/keys.js';
import type { Discovery } from '../discovery/metadata.js';
import { LanyardError } from '../errors.js';
import type { Profile } from '../profiles/profile.js';

/** What the verifiers know of the provider and of this client. */
export interface Trust {
  discovery: Discovery;
  keys: KeySet;
  profile(): Promise<Profile>;
  clientId: string;
  clockTolerance: number;
  tenants: readonly string[] | undefined;
  /** If set, only these signature algorithms are accepted. */
  algorithms: readonly string[] | undefined;
  /** The client secret, only where the app has opted in to HS256. */
  hmacKey: Uint8Array | undefined;
}

export type Refuse = (check: string, detail: string) => LanyardError;

type TokenName = 'ID token' | 'logout token' | 'access token';

/** An `invalid_token` that names the check which the token failed. */
export class FailedCheck extends LanyardError {
  readonly #check: string;
  readonly #detail: string;

  constructor(kind: TokenName, check: string, detail: string) {
    super('invalid_token', `The ${kind} failed the "${check}" check: ${detail}.`);
    this.#check = check;
    this.#detail = detail;
  }

  get check(): string {
    return this.#check;
  }

  get detail(): string {
    return this.#detail;
  }
}

export function refusal(kind: TokenName): Refuse {
  return (check, detail) => new FailedCheck(kind, check, detail);
}
