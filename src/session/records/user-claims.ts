import type { Claims, IdTokenClaims } from '../../verify/claims.js';
import { peekClaims } from '../../verify/id-token.js';
import type { SessionRecord } from './format.js';

/**
 * The newest ID token's claims, with what userinfo has changed since and with its gaps filled, and the facts of the
 * sign-in as they were then.
 */
export function userClaims({ idToken, userinfo, kept, changed, signIn }: SessionRecord): IdTokenClaims {
  let claims = peekClaims(idToken);
  if (userinfo || kept || changed) {
    const filled = Object.entries(userinfo ?? {}).filter(([name]) => claims[name] == null);
    const changes = Object.entries(changed ?? {}).map(([name, { value }]) => [name, value]);
    const all = Object.entries({ ...claims, ...Object.fromEntries([...filled, ...changes]) });
    claims = { ...kept, ...Object.fromEntries(all.filter(([, value]) => value !== undefined)) };
  }
  if (signIn.sid !== undefined) claims.sid = signIn.sid;
  for (const name of ['auth_time', 'acr', 'amr'] as const) {
    if (signIn[name] !== undefined) claims[name] = signIn[name];
    else if (name in claims) delete claims[name];
  }
  return claims as Claims & IdTokenClaims;
}

/** One `user` object serves many requests, so none of them may change it. */
export function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
  if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return value;
  Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}
