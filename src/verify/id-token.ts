import { quoted } from '../errors.js';
import type { Schema } from '../support/schema.js';
import type { IdToken } from '../tokens/tokens.js';
import type { IdTokenChecks } from './checks.js';
import { applySchema, type Claims, type IdTokenClaims, normaliseClaims } from './claims.js';
import { peekPayload, verifyJwt } from './jwt.js';
import { isLogoutEvent } from './logout-token.js';
import { refusal, type Trust } from './trust.js';

interface TokenOrigin {
  /** The token came straight from the token endpoint. */
  fromProvider?: boolean;
  /** After a refresh the nonce may be absent, but not different (OpenID Connect Core 12.2). */
  refreshed?: boolean;
}

const refuseIdToken = refusal('ID token');

/** The one verifier, for sign-in, refresh and `client.verifyIdToken` (OpenID Connect Core 3.1.3.7). */
export async function verifyIdToken(
  trust: Trust,
  jwt: string,
  { nonce, maxAge, acr }: IdTokenChecks,
  { fromProvider = false, refreshed = false }: TokenOrigin = {},
): Promise<IdTokenClaims> {
  const { claims, audiences, type } = await verifyJwt(trust, jwt, fromProvider, refuseIdToken);

  if (isAnotherKind(type, claims)) {
    throw refuseIdToken('typ', 'it is an access token or a logout token');
  }
  if (claims.azp === undefined && audiences.some((audience) => audience !== trust.clientId)) {
    throw refuseIdToken('azp', 'it has several audiences and names no authorized party');
  }
  if (claims.azp !== undefined && claims.azp !== trust.clientId) {
    throw refuseIdToken('azp', `it was issued to another client than "${trust.clientId}"`);
  }
  if (typeof claims.sub !== 'string' || claims.sub === '') throw refuseIdToken('sub', 'it names no subject');
  if (claims.exp === undefined) throw refuseIdToken('exp', 'it has no expiry');
  if (nonce !== undefined && claims.nonce !== nonce && !(refreshed && claims.nonce === undefined)) {
    throw refuseIdToken('nonce', 'it does not belong to this sign-in');
  }
  if (maxAge !== undefined) checkAuthTime(claims.auth_time, maxAge, trust.clockTolerance);
  if (acr !== undefined && ![acr].flat().some((wanted) => wanted === claims.acr)) {
    throw refuseIdToken(
      'acr',
      `the authentication class is ${quoted(claims.acr)}, not ${[acr].flat().join(' or ')}`,
    );
  }
  return claims as Claims & IdTokenClaims;
}

/** Checks verified claims against the `claims` option. */
export function applyClaimsSchema(
  schema: Schema<object> | undefined,
  claims: IdTokenClaims,
): Promise<IdTokenClaims> {
  return applySchema(schema, claims, (problems) =>
    refuseIdToken('claims', `it does not fit the schema at ${problems}; check "claims" and "scopes"`),
  );
}

/** RFC 9068 tells the kind in the header, Keycloak in `typ`, and Cognito in `token_use`. */
function isAnotherKind(headerType: unknown, claims: Claims): boolean {
  const says = (value: unknown, kinds: RegExp) => typeof value === 'string' && kinds.test(value);
  return (
    says(headerType, /^(application\/)?(at|logout)\+jwt$/i) ||
    says(claims.typ, /^(bearer|dpop|refresh|offline|logout)$/i) ||
    says(claims.token_use, /^(access|refresh)/i) ||
    isLogoutEvent(claims)
  );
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

/**
 * An ID token's claims, unverified. Use it only on a token that was verified before it was stored, or to find a reason
 * to refuse one.
 */
export function peekClaims(token: IdToken): Claims {
  return normaliseClaims(peekPayload(token.reveal()));
}
