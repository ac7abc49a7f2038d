import { withoutNulls } from '../../transport/spelling.js';
import type { Claims, IdTokenClaims } from '../../verify/claims.js';
import { peekClaims } from '../../verify/id-token.js';
import type { SessionRecord } from './format.js';

/** The newest ID token's claims, with gaps filled from userinfo, and the facts of the sign-in as they were then. */
export function userClaims({ idToken, userinfo, signIn }: SessionRecord): IdTokenClaims {
  const { auth_time: _time, acr: _acr, amr: _amr, ...latest } = peekClaims(idToken);
  const { sid, auth_time, acr, amr } = signIn;
  const filled = Object.entries(userinfo ?? {}).filter(([name]) => latest[name] == null);
  const claims: Claims = {
    ...latest,
    ...Object.fromEntries(filled),
    ...withoutNulls({ sid, auth_time, acr, amr }),
  };
  return claims as Claims & IdTokenClaims;
}

/** One `user` object serves many requests, so none of them may change it. */
export function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
  if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return value;
  Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}
