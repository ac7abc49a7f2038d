import type { LanyardError } from '../errors.js';

/** See `copies.ts` for why this is a registered symbol. */
const CHALLENGE = Symbol.for('lanyard-oidc.challenge');

/** The `claims` that the user's next sign-in must ask for, if this error is about that. */
export function challengeOf(error: unknown): string | undefined {
  return (error as { [CHALLENGE]?: string } | undefined)?.[CHALLENGE];
}

export function withChallenge(error: LanyardError, challenge: string | undefined): LanyardError {
  return challenge ? Object.defineProperty(error, CHALLENGE, { value: challenge }) : error;
}
