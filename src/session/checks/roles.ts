import { describeCause } from '../../log.js';
import { profileNamed } from '../../profiles/index.js';
import { standard } from '../../profiles/standard.js';
import type { Provider } from '../../provider/provider.js';
import { isObject } from '../../support/schema.js';
import type { IdTokenClaims } from '../../verify/claims.js';
import type { SessionRecord } from '../records/format.js';

export const NO_ROLES: readonly string[] = Object.freeze([]);

/** The option `roles`. With `true`, the profile says where they are. */
export type RolesOption = true | ((user: IdTokenClaims, data: object) => unknown) | undefined;

export type RolesOf = (record: SessionRecord, user: IdTokenClaims, data: object) => readonly string[];

export const mayBeDead = ({ refusedGeneration, generation }: SessionRecord) =>
  refusedGeneration === generation;

/** The provider has said something of this user that Lanyard cannot read, and that may have taken a role away. */
export const areRolesWithheld = (record: SessionRecord) => record.unfit !== undefined || mayBeDead(record);

/** A function that throws, or gives anything but a string or a list of strings, grants nothing. */
export function roleMapper(option: RolesOption, { settings, warnOnce }: Provider): RolesOf | undefined {
  if (!option) return undefined;
  if (option === true) {
    // A profile that was recognised by the metadata is read from the record, so that no request has to wait for
    // discovery.
    return (record, user) =>
      Object.freeze((settings.profile ?? profileNamed(record.profile) ?? standard).userRoles({ ...user }));
  }
  let hasWarned = false;
  const grantNothing = (problem: string) => {
    if (!hasWarned) warnOnce('roles', `The function "roles" granted nothing, as it ${problem}`);
    hasWarned = true;
    return NO_ROLES;
  };
  return (_record, user, data) => {
    try {
      const given = option(user, data) ?? [];
      const roles = typeof given === 'string' && given !== '' ? [given] : given;
      if (Array.isArray(roles) && roles.every((role) => typeof role === 'string'))
        return Object.freeze([...roles]);
      // If it is a promise, its failure must not end the process.
      Promise.resolve(roles).catch(() => {});
      return grantNothing('gave something other than a string or a list of strings.');
    } catch (cause) {
      return grantNothing(`threw. Cause: ${describeCause(cause)}`);
    }
  };
}

/** OpenID Connect Core 5.6.2: a token may only point to a claim that is too long for it. */
export function warnOfMissingRoles({ warnOnce }: Provider, user: object): void {
  const named = '_claim_names' in user && isObject(user._claim_names) ? user._claim_names : {};
  if (!('groups' in named || 'roles' in named || 'hasgroups' in user)) return;
  warnOnce(
    'roles',
    'A user has too many groups for the ID token, so the provider has left them out ("_claim_names"), and they give ' +
      'no role. Unless you do so already, fetch them in onLogin, save them with setData, and read them in "roles".',
  );
}
