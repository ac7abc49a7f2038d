import type { TokenInfo } from '../provider/introspection.js';
import { asList, asNumber, asText, asWords } from '../transport/spelling.js';
import type { Claims } from '../verify/claims.js';
import { peekPayload, verifySigned } from '../verify/jwt.js';
import { isLogoutEvent } from '../verify/logout-token.js';
import { refusal, type Trust } from '../verify/trust.js';

const refuse = refusal('access token');

const says = (value: unknown, words: RegExp) => typeof value === 'string' && words.test(value);
const hasIdTokenClaims = ({ nonce, at_hash, c_hash }: Claims) => (nonce ?? at_hash ?? c_hash) !== undefined;

/**
 * The provider signs its ID tokens with the same keys, at times for the same audience. So a token must show that it is
 * an access token, in a way that no provider's ID tokens do.
 */
function isAccessToken(
  headerType: unknown,
  claims: Claims,
  client: string | undefined,
  aud: string[],
): boolean {
  // RFC 9068, then Keycloak, then Cognito.
  if (says(headerType, /^(application\/)?at\+jwt$/i)) return true;
  if (says(headerType, /\+jwt$/i) || isLogoutEvent(claims)) return false;
  if (claims.typ !== undefined) return says(claims.typ, /^(bearer|dpop)$/i);
  if (claims.token_use !== undefined) return says(claims.token_use, /^access(_token)?$/);
  if (hasIdTokenClaims(claims)) return false;
  // Hydra, Okta and Entra ID, whose tokens for an app alone have no scopes.
  if (asList(claims.scp) || (claims.appid ?? claims.azpacr) !== undefined || claims.idtyp === 'app')
    return true;
  // Auth0, and Entra ID again. An ID token's audience holds the client that it names.
  return (
    client !== undefined && !aud.includes(client) && (claims.scope ?? claims.gty ?? claims.tid) !== undefined
  );
}

/** What introspection would say of a JWT access token, had it not been revoked. */
export async function readJwtAccessToken(trust: Trust, jwt: string): Promise<TokenInfo> {
  const { header, claims } = await verifySigned(trust, jwt, false, refuse);
  const { exp, nbf, iat } = claims;
  const aud = asList(claims.aud) ?? [];
  const client_id = asText(claims.client_id ?? claims.azp ?? claims.cid ?? claims.appid);
  if (!isAccessToken(header.typ, claims, client_id, aud))
    throw refuse('typ', 'nothing in it says that it is an access token');
  if (typeof exp !== 'number') throw refuse('exp', 'it has no expiry');
  if (nbf !== undefined && typeof nbf !== 'number') throw refuse('nbf', 'it is not a number');
  const scopes = asWords(claims.scope ?? claims.scp) ?? [];
  const scope = scopes.join(' ') || undefined;
  return Object.assign(claims, {
    active: true as const,
    sub: asText(claims.sub),
    client_id,
    aud,
    scope,
    scopes,
    iat: asNumber(iat),
  });
}

/** In milliseconds. Unverified, so good only for keeping something less long. */
export function peekExpiry(token: string): number | undefined {
  const { exp } = peekPayload(token);
  return typeof exp === 'number' ? exp * 1000 : undefined;
}

/** Unverified, so good only for refusing it. */
export function looksLikeIdToken(token: string): boolean {
  const claims = peekPayload(token);
  return hasIdTokenClaims(claims) && !says(claims.typ, /^bearer$/i);
}
