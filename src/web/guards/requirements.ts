import type * as z from 'zod';
import { type GuardFacts, guardFactsOf, type Session } from '../../session/session.js';
import * as option from '../../support/options.js';
import { isObject } from '../../support/schema.js';
import { authenticationChecks } from '../../verify/checks.js';
import type { StepUp } from '../sign-in/login-url.js';

/** What a route demands of its user. A session that falls short is sent to sign in again, except for `role`. */
export interface UserRequirements {
  /** The user authenticated at most this many seconds ago. */
  maxAge?: number;
  /** The authentication was of this class, or of one of these. */
  acr?: string | readonly string[];
  /** The user has this role, or one of these. Anyone else who is signed in gets 403. */
  role?: string | readonly string[];
  /** The user signed in at this one of `providers`. */
  provider?: string;
}

/** A sign-in that has just met `maxAge` passes for this long, or `maxAge: 0` would send the user round for ever. */
const JUST_SIGNED_IN_MS = 5_000;

const shape = option.group({
  ...authenticationChecks,
  role: option.roleList.optional(),
  provider: option.text.optional(),
});

export type Requirements = z.output<typeof shape> & { warnings?: string[]; challenge?: string };

export function readUserRequirements(given: unknown = {}, owner = 'requireUser'): Requirements {
  const requirements = option.readOptions(owner, shape, given);
  // An environment variable that is not set must not open the route to everyone.
  const unset = (['role', 'provider'] as const).find(
    (name) => isObject(given) && name in given && !requirements[name],
  );
  if (unset) throw option.badOption(unset, 'is undefined: give it a value, or leave it out');
  return { ...requirements, warnings: option.unsetWarnings(owner, given, ['acr', 'maxAge']) };
}

export type Decision = 'pass' | 'sign in' | 'forbidden' | 'unconfirmed';

export function judge(session: Session | undefined, requirements: Requirements): Decision {
  const { role, provider } = requirements;
  if (!session || (provider !== undefined && session.provider !== provider)) return 'sign in';
  const facts = guardFactsOf(session);
  if (role && facts?.areRolesStale) return 'unconfirmed';
  if (role && !role.some((wanted) => session.roles.includes(wanted))) return 'forbidden';
  return facts && isStrongEnough(facts, requirements) ? 'pass' : 'sign in';
}

function isStrongEnough({ signIn, createdAt, admittedAt }: GuardFacts, { maxAge, acr }: StepUp): boolean {
  if (acr && !acr.some((wanted) => wanted === signIn.acr)) return false;
  if (maxAge === undefined) return true;
  if (signIn.maxAge !== undefined && signIn.maxAge <= maxAge && Date.now() - admittedAt < JUST_SIGNED_IN_MS)
    return true;
  // The age is the sum of two spans, one by the provider's clock and one by ours, so a skew between the clocks does not
  // count.
  const ageAtSignIn = Math.max(0, signIn.iat - (signIn.auth_time ?? 0));
  return ageAtSignIn + (Date.now() - createdAt) / 1000 <= maxAge;
}
