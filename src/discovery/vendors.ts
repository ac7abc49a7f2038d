import { GOOGLE } from './issuer.js';
import type { Metadata } from './metadata.js';

/** The few things that differ between providers and that their metadata does not say. */

export const OFFLINE_ACCESS = 'offline_access';

export const OFFLINE_ACCESS_ON_KEYCLOAK =
  'On Keycloak, the scope "offline_access" removes the user\'s session there: no single sign-on, and a logout at ' +
  'Keycloak never reaches this app. Leave it out of "scopes", and set refreshTokens: true.';

export function isKeycloak({ authorization_endpoint, token_endpoint }: Metadata): boolean {
  return [authorization_endpoint, token_endpoint].some((url) => url?.includes('/protocol/openid-connect/'));
}

/** What a sign-in must add to get a refresh token. Never `prompt`, which would show a page at every sign-in. */
export function refreshTokenRequest(metadata: Metadata): {
  scopes: string[];
  params?: Record<string, string>;
} {
  if (metadata.issuer === GOOGLE) return { scopes: [], params: { access_type: 'offline' } };
  const listed = metadata.scopes_supported ?? [];
  const wantsScope = !isKeycloak(metadata) && (listed.length === 0 || listed.includes(OFFLINE_ACCESS));
  return { scopes: wantsScope ? [OFFLINE_ACCESS] : [] };
}
