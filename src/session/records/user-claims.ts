import { withoutNulls } from '../../transport/spelling.js';
import type { Claims, IdTokenClaims } from '../../verify/claims.js';
import { peekClaims } from '../../verify/id-token.js';
import type { SessionRecord } from './format.js';

/**
 * The newest ID token's claims, with what userinfo has changed since and with its gaps filled, and the facts of the
 * sign-in as they were then.
 */
export function userClaims({ idToken, userinfo, kept, changed, signIn }: SessionRecord): IdTokenClaims {
  const { auth_time: _time, acr: _acr, amr: _amr, ...claims } = peekClaims(idToken);
  const { sid, auth_time, acr, amr } = signIn;
  const filled = Object.entries(userinfo ?? {}).filter(([name]) => claims[name] == null);
  const changes = Object.entries(changed ?? {}).map(([name, { value }]) => [name, value]);
  const all = Object.entries({ ...claims, ...Object.fromEntries([...filled, ...changes]) });
  return {
    ...kept,
    ...Object.fromEntries(all.filter(([, value]) => value !== undefined)),
    ...withoutNulls({ sid, auth_time, acr, amr }),
  } as Claims & IdTokenClaims;
}

/** One `user` object serves many requests, so none of them may change it. */
export function deepFreeze<T>(value: T): T {
  if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
  if (!Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype) return value;
  Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}
