import type { Provider } from '../provider/provider.js';
import type { IdTokenClaims } from '../verify/claims.js';

export const NO_ROLES: readonly string[] = Object.freeze([]);

/** The option `roles`, made safe: a mapper that throws, or gives anything but a list of strings, grants nothing. */
export function roleMapper(
  map: ((user: IdTokenClaims) => unknown) | undefined,
  warnOnce: Provider['warnOnce'],
): (user: IdTokenClaims) => readonly string[] {
  if (!map) return () => NO_ROLES;
  return (user) => {
    try {
      const roles = map(user) ?? [];
      if (Array.isArray(roles) && roles.every((role) => typeof role === 'string'))
        return Object.freeze([...roles]);
      // If it is a promise, its failure must not end the process.
      Promise.resolve(roles).catch(() => {});
    } catch {}
    warnOnce(
      'roles',
      'The function "roles" threw, or gave something other than a list of strings. It granted nothing.',
    );
    return NO_ROLES;
  };
}
