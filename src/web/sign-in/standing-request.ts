import type { Metadata } from '../../discovery/metadata.js';
import { refreshTokenRequest } from '../../discovery/vendors.js';
import type { ConnectionSettings } from '../providers/settings.js';

/** The scopes and parameters that every sign-in asks this provider for. */
export function standingRequest(
  { scopes, authorizationParams, refreshTokens }: ConnectionSettings,
  metadata: Metadata,
): { scopes: string[]; params: Record<string, string> } {
  const added = refreshTokens ? refreshTokenRequest(metadata) : { scopes: [] };
  return {
    scopes: [...new Set([...scopes, ...added.scopes])],
    params: { ...added.params, ...authorizationParams },
  };
}
