import type { Fields, TokenKind } from '../profiles/profile.js';
import { matches, namesOtherKind } from '../profiles/rules.js';
import type { Provider } from '../provider/provider.js';
import { peekHeader, peekPayload } from '../verify/jwt.js';
import { isLogoutEvent } from '../verify/logout-token.js';

/**
 * Whether a caller's token is an access token. A provider signs its ID tokens with the same keys, and may call any of
 * its tokens active, with any audience.
 *
 * Whatever shows another kind refuses the token, be it in the provider's answer or in the token itself. Only what is
 * verified can admit one. The profile reads the signs, and the app's `isAccessToken` takes the place of all this.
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

/** What a JWT says in the ways that are the same at every provider, such as RFC 9068's header. */
function declaredKind(headerType: unknown, claims: Fields): TokenKind {
  if (namesOtherKind(claims) || isLogoutEvent(claims)) return 'other';
  if (matches(headerType, /^(application\/)?at\+jwt$/i)) return 'access';
  return matches(headerType, /\+jwt$/i) ? 'other' : undefined;
}

export async function isAccessJwt(provider: Provider, headerType: unknown, claims: Fields): Promise<boolean> {
  if (provider.settings.isAccessToken) return appSays(provider, claims);
  const kind = declaredKind(headerType, claims);
  return kind ? kind === 'access' : (await provider.profile()).isAccessJwt(claims);
}

/**
 * RFC 7662 does not make an answer name the kind. One that does not, and shows no other, passes only where the API
 * checks an audience: all of a client's tokens name that client.
 */
export async function isAccessIntrospection(
  provider: Provider,
  token: string,
  answer: Fields,
  hasAudience: boolean,
): Promise<boolean> {
  if (provider.settings.isAccessToken) return appSays(provider, answer);
  const { kindOf } = await provider.profile();
  const claims = peekPayload(token);
  const isJwt = Object.keys(claims).length > 0;
  if (isJwt && (declaredKind(peekHeader(token).typ, claims) ?? kindOf(claims)) === 'other') return false;
  const said = kindOf(answer);
  return said ? said === 'access' : hasAudience;
}
