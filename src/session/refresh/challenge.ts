import { LanyardError, providerDetails } from '../../errors.js';
import { withChallenge } from '../../provider/challenge.js';
import { digest } from '../../support/random.js';
import type { SessionRecord } from '../records/format.js';

/** A challenge that comes again this soon after the sign-in that answered it cannot be met. */
const REPEAT_MS = 10 * 60_000;

/** The provider wants more of the user, such as a second factor, before it gives one API's token. The session stays. */
export function challenged(
  { signIn, createdAt }: SessionRecord,
  challenge: string,
  refusal: LanyardError,
): LanyardError {
  const details = { ...providerDetails(refusal), upstreamStatus: refusal.upstreamStatus };
  if (signIn.challenge === digest(challenge) && Date.now() - createdAt < REPEAT_MS) {
    const message =
      "The provider still gives no token for this API, after a sign-in that answered its claims challenge. Check the API's access policy.";
    return new LanyardError('provider_rejected', message, details);
  }
  const message = 'The provider wants the user to sign in again before it gives a token for this API.';
  return withChallenge(new LanyardError('login_required', message, details), challenge);
}
