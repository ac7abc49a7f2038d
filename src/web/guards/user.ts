import { LiveSession, type Session } from '../../session/session.js';
import { redirect } from '../http/responses.js';
import { isNavigation, type Visit } from '../http/visit.js';
import { type Demands, loginRequired } from '../sign-in/login-url.js';

/** What a route demands of the sign-in itself. A session that falls short is sent to sign in again. */
export interface UserRequirements {
  /** The user authenticated at most this many seconds ago. */
  maxAge?: number;
  /** The authentication was of this class, or of one of these. */
  acr?: string | readonly string[];
}

/** A sign-in that has just met `maxAge` passes for this long, or `maxAge: 0` would send the user round for ever. */
const JUST_SIGNED_IN_MS = 5_000;

export function meets(session: Session, { maxAge, acr }: Demands): boolean {
  const record = LiveSession.recordOf(session);
  if (!record) return false;
  const { signIn, createdAt } = record;
  if (acr && !acr.some((wanted) => wanted === signIn.acr)) return false;
  if (maxAge === undefined) return true;
  if (signIn.maxAge !== undefined && signIn.maxAge <= maxAge && Date.now() - createdAt < JUST_SIGNED_IN_MS)
    return true;
  // Each of the two spans is read from one clock, so a skew between the provider's and ours does not count.
  const ageAtSignIn = Math.max(0, signIn.iat - (signIn.auth_time ?? 0));
  return ageAtSignIn + (Date.now() - createdAt) / 1000 <= maxAge;
}

/** The answer to a visitor who must sign in: a page navigation is sent there, and anything else gets 401. */
export function turnAway(visit: Visit, loginUrl: string): Response {
  return isNavigation(visit) ? redirect(visit.method, loginUrl) : loginRequired(loginUrl);
}
