import { refreshTokenRequest } from '../../provider/authorization.js';
import type { Connection } from '../providers/connection.js';

const distinct = (values: (string | undefined)[]) => [
  ...new Set(values.filter((value) => value !== undefined)),
];

/** The scopes and parameters that every sign-in asks this provider for. */
export async function defaultAuthorizationRequest({
  settings,
  apis,
  provider,
}: Pick<Connection, 'settings' | 'apis' | 'provider'>) {
  const added = settings.refreshTokens ? await refreshTokenRequest(provider) : { scopes: [], params: {} };
  const grants = apis.flatMap(({ grant }) => grant?.parameters ?? []);
  // An audience that the sign-in names is in its token, and in any later one that names none. So an API's audience is
  // named here only if every API has it, or if the provider takes it nowhere else.
  const audiences = apis.map(({ grant }) => grant?.parameters.audience);
  const namesThem = new Set(audiences).size === 1 || !(await provider.profile()).refreshNarrows;
  const audience = settings.audience.length === 0 && namesThem ? distinct(audiences) : settings.audience;
  return {
    scopes: distinct([...settings.scopes, ...added.scopes]),
    params: {
      ...added.params,
      ...settings.authorizationParams,
      ...(audience.length > 0 && { audience: audience.join(' ') }),
    } as Record<string, string>,
    /** A refresh can give an API only what the user has agreed to at sign-in. */
    apiScopes: distinct(grants.flatMap(({ scope }) => scope?.split(' '))),
    resources: distinct(grants.map(({ resource }) => resource)),
  };
}
