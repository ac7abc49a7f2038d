import { decodeJwt } from 'jose/jwt/decode';
import { quoted } from '../errors.js';
import type { IdToken } from '../tokens/tokens.js';
import { type Claims, type IdTokenClaims, normaliseClaims } from './claims.js';
import { refusal, type Trust, verifyJwt } from './jwt.js';
import { isLogoutEvent } from './logout-token.js';

/** What a sign-in asked for, and its ID token must therefore show. */
export interface IdTokenChecks {
  nonce?: string;
  /** The user authenticated at most this many seconds ago. */
  maxAge?: number;
  /** The authentication was of this class, or of one of these. */
  acr?: string | readonly string[];
}

interface Circumstances {
  /** The token came straight from the token endpoint. */
  fromProvider?: boolean;
  /** After a refresh the nonce may be absent, but not different (OpenID Connect Core 12.2). */
  refreshed?: boolean;
}

export const refuseIdToken = refusal('ID token');

/** The one verifier, for sign-in, refresh and `client.verifyIdToken` (OpenID Connect Core 3.1.3.7). */
export async function verifyIdToken(
  trust: Trust,
  jwt: string,
  { nonce, maxAge, acr }: IdTokenChecks,
  { fromProvider = false, refreshed = false }: Circumstances = {},
): Promise<IdTokenClaims> {
  const refuse = refuseIdToken;
  const { claims, audiences, type } = await verifyJwt(trust, jwt, fromProvider, refuse);

  if (type === 'at+jwt' || type === 'logout+jwt' || isLogoutEvent(claims)) {
    throw refuse('typ', 'it is an access token or a logout token');
  }
  if (claims.azp === undefined && new Set(audiences).size > 1) {
    throw refuse('azp', 'it has several audiences and names no authorized party');
  }
  if (claims.azp !== undefined && claims.azp !== trust.clientId) {
    throw refuse('azp', `it was issued to another client than "${trust.clientId}"`);
  }
  if (typeof claims.sub !== 'string' || claims.sub === '') throw refuse('sub', 'it names no subject');
  if (!Number.isFinite(claims.exp)) throw refuse('exp', 'it has no expiry');
  if (nonce !== undefined && claims.nonce !== nonce && !(refreshed && claims.nonce === undefined)) {
    throw refuse('nonce', 'it does not belong to this sign-in');
  }
  if (maxAge !== undefined) checkAuthTime(claims.auth_time, maxAge, trust.clockTolerance);
  if (acr !== undefined && ![acr].flat().some((wanted) => wanted === claims.acr)) {
    throw refuse(
      'acr',
      `the authentication class is ${quoted(claims.acr)}, not ${[acr].flat().join(' or ')}`,
    );
  }
  return claims as Claims & IdTokenClaims;
}

function checkAuthTime(authTime: unknown, maxAge: number, tolerance: number): void {
  if (typeof authTime !== 'number' || authTime <= 0) {
    throw refuseIdToken(
      'auth_time',
      'maxAge was asked for, but the provider did not say when the user signed in',
    );
  }
  const age = Math.floor(Date.now() / 1000) - authTime;
  if (!(age <= maxAge + tolerance && age >= -tolerance)) {
    throw refuseIdToken('auth_time', 'the user did not authenticate within maxAge');
  }
}

/** The claims with no check at all: of a token that was verified before it was stored, or to find fault with. */
export function peekClaims(token: IdToken): Claims {
  try {
    return normaliseClaims(decodeJwt(token.reveal()));
  } catch {
    return {};
  }
}
