import * as z from 'zod';
import * as option from '../support/options.js';

/** What a sign-in asked for, and its ID token must therefore show. */
export interface IdTokenChecks {
  nonce?: string;
  /** The user authenticated at most this many seconds ago. */
  maxAge?: number;
  /** The authentication was of this class, or of one of these. */
  acr?: string | readonly string[];
}

export const authenticationChecks = {
  maxAge: option.secondsOrZero
    .max(2 ** 31, 'is too large')
    .int('must be a whole number of seconds')
    .optional(),
  acr: z
    .preprocess(
      (acr) => (typeof acr === 'string' ? acr.trim().split(/\s+/) : acr),
      z.array(option.text, 'must be a string'),
    )
    .refine((acr) => acr.length > 0 && acr.join().length <= 500, 'must have between 1 and 500 characters')
    .optional(),
};

const shape = z.lazy(() =>
  option.group({ nonce: z.string('must be a string').optional(), ...authenticationChecks }),
);

/** A check that is misspelled must not be skipped in silence. */
export function readChecks(checks: unknown = {}): IdTokenChecks {
  return option.readOptions('verifyIdToken', shape, checks);
}
