import type { Fields } from '../profiles/profile.js';
import { hasIdTokenClaims, matches } from '../profiles/rules.js';
import type { Provider } from '../provider/provider.js';
import { peekPayload } from '../verify/jwt.js';
import { isLogoutEvent } from '../verify/logout-token.js';

/**
 * Whether a caller's token is an access token. A provider signs its ID tokens with the same keys, and may call any of
 * its tokens active. The app's `isAccessToken` decides if there is one, and otherwise the profile.
 */

function appSays({ settings, warnOnce }: Provider, claims: Fields): boolean {
  try {
    const verdict = settings.isAccessToken?.(structuredClone(claims));
    if (!(verdict instanceof Promise)) return verdict === true;
    verdict.catch(() => {});
  } catch {}
  warnOnce(
    'is_access_token',
    'The function "isAccessToken" threw, or gave a promise. The token was refused.',
  );
  return false;
}

export async function isAccessJwt(provider: Provider, headerType: unknown, claims: Fields): Promise<boolean> {
  if (provider.settings.isAccessToken) return appSays(provider, claims);
  // RFC 9068.
  if (matches(headerType, /^(application\/)?at\+jwt$/i)) return true;
  if (matches(headerType, /\+jwt$/i) || isLogoutEvent(claims)) return false;
  return (await provider.profile()).isAccessJwt(claims);
}

/**
 * If the introspection does not name the token's kind, the token is accepted only where the API checks an audience,
 * which other kinds of token do not have.
 */
export async function isAccessIntrospection(
  provider: Provider,
  token: string,
  answer: Fields,
  hasAudience: boolean,
): Promise<boolean> {
  if (provider.settings.isAccessToken) return appSays(provider, answer);
  const profile = await provider.profile();
  const said = profile.isAccessIntrospection(answer);
  if (said !== true || hasAudience) return said ?? hasAudience;
  // Some providers call their ID tokens access tokens. Unverified claims are good enough to refuse one.
  const claims = peekPayload(token);
  return !hasIdTokenClaims(claims) || profile.isAccessJwt(claims);
}
