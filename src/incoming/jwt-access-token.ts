import type { TokenInfo } from '../provider/introspection.js';
import type { Provider } from '../provider/provider.js';
import { asList, asNumber, asText, asWords } from '../transport/spelling.js';
import { peekPayload, verifySigned } from '../verify/jwt.js';
import { refusal } from '../verify/trust.js';
import { isAccessJwt } from './token-kind.js';

const refuse = refusal('access token');

/** Verifies a JWT access token, and gives its claims in the shape of an introspection. It cannot see a revocation. */
export async function readJwtAccessToken(provider: Provider, jwt: string): Promise<TokenInfo> {
  // An access token is never signed with the client secret, and `algorithms` is about this client's own tokens.
  const trust = { ...provider.trust, hmacKey: undefined, algorithms: undefined };
  const issuer = (await provider.profile()).accessTokenIssuer?.(await provider.discovery.metadata());
  const { header, claims } = await verifySigned(trust, jwt, false, refuse, issuer);
  const { exp, nbf, iat } = claims;
  const aud = asList(claims.aud) ?? [];
  const client_id = asText(claims.client_id ?? claims.azp ?? claims.cid ?? claims.appid);
  if (!(await isAccessJwt(provider, header.typ, claims)))
    throw refuse('typ', 'nothing in it says that it is an access token; see "profile" and "isAccessToken"');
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

/** A JWT's `exp` in milliseconds. It is not verified, so use it only to shorten the life of a cache entry. */
export function peekExpiry(token: string): number | undefined {
  const { exp } = peekPayload(token);
  return typeof exp === 'number' ? exp * 1000 : undefined;
}
