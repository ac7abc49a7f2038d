import type { LanyardError } from '../../errors.js';
import type { IdToken } from '../../tokens/tokens.js';
import type { Claims } from '../../verify/claims.js';
import type { SessionRecord } from '../records/format.js';
import type { Saved } from './claims/saving.js';
import type { Questions } from './questions.js';

/** What the provider says of a user. `userinfo` is its answer, whose claims count whatever the verdict. */
export type Verdict =
  | { is: 'confirmed'; userinfo?: Claims }
  | { is: 'refused'; error: LanyardError }
  | { is: 'unknown'; error: LanyardError; userinfo: Claims };

/** Where a session's claims come from, as `claimsFrom` or the profile says. */
export interface ClaimSource {
  /** Asks the provider, and writes no verdict. Throws where nothing has answered, which is an unknown verdict too. */
  check(ask: Questions, record: SessionRecord): Promise<Verdict>;
  /** Takes the verified ID token of a refresh of the sign-in's own token. */
  withIdToken(record: SessionRecord, idToken: IdToken): Promise<Saved>;
  /** Absent where userinfo has no say. */
  userinfo?: {
    /** Takes its answer to a check. */
    take(record: SessionRecord, answer: Claims): Promise<Saved>;
    /** Takes its answer to the sign-in. Absent where the sign-in need not ask. */
    atSignIn?: {
      answered(record: SessionRecord, answer: Claims): Promise<Saved>;
      /** Without an `error`, it was too slow. */
      unanswered(record: SessionRecord, error: LanyardError | undefined): Promise<SessionRecord>;
    };
  };
}
