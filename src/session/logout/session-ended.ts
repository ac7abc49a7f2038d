import { LanyardError, providerDetails } from '../../errors.js';

/** The error for a caller whose session is gone. `refusal` is the provider's answer that ended it, if one did. */
export function sessionEnded(why = 'The session has ended.', refusal?: LanyardError): LanyardError {
  return new LanyardError(
    'login_required',
    `${why} The user must sign in again.`,
    refusal && providerDetails(refusal),
  );
}
