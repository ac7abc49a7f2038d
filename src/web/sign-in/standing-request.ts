import type { Metadata } from '../../discovery/metadata.js';
import { refreshTokenRequest } from '../../discovery/vendors.js';
import type { ConnectionSettings } from '../providers/settings.js';

/** The scopes and parameters that every sign-in asks this provider for. */
export function standingRequest(settings: ConnectionSettings, metadata: Metadata) {
  const added = settings.refreshTokens ? refreshTokenRequest(metadata) : { scopes: [] };
  const grants = settings.apis.flatMap(({ grant }) => grant?.parameters ?? []);
  const distinct = (values: (string | undefined)[]) => [
    ...new Set(values.filter((value) => value !== undefined)),
  ];
  // Auth0 takes one audience at sign-in, and the others only with a refresh.
  const apiAudiences = distinct(grants.map(({ audience }) => audience));
  const audience =
    settings.audience.length === 0 && apiAudiences.length === 1 ? apiAudiences : settings.audience;
  return {
    scopes: distinct([...settings.scopes, ...added.scopes]),
    params: {
      ...added.params,
      ...settings.authorizationParams,
      ...(audience.length > 0 && { audience: audience.join(' ') }),
    },
    /** A refresh can give an API only what the user has agreed to at sign-in. */
    apiScopes: distinct(grants.flatMap(({ scope }) => scope?.split(' '))),
    resources: distinct(grants.map(({ resource }) => resource)),
  };
}
