import type { CryptoKey, JWSHeaderParameters } from 'jose';
import { decodeProtectedHeader } from 'jose/decode/protected_header';
import { JWTClaimValidationFailed, JWTExpired, JWTInvalid } from 'jose/errors';
import { jwtVerify } from 'jose/jwt/verify';
import { issuerNames } from '../discovery/issuer.js';
import type { KeySet } from '../discovery/keys.js';
import type { Discovery } from '../discovery/metadata.js';
import { LanyardError, quoted } from '../errors.js';
import { isTooDeep, KIB } from '../transport/body.js';
import { asText } from '../transport/spelling.js';
import { type Claims, normaliseClaims } from './claims.js';

const MAX_JWT_LENGTH = 256 * KIB;

export const ASYMMETRIC_ALGORITHMS: readonly string[] = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [`${family}256`, `${family}384`, `${family}512`]),
  'EdDSA',
  'Ed25519',
];

/** What the verifiers know of the provider and of this client. */
export interface Trust {
  discovery: Discovery;
  keys: KeySet;
  clientId: string;
  clockTolerance: number;
  tenants: readonly string[] | undefined;
  /** The client secret, only where the app has opted in to HS256. */
  hmacKey: Uint8Array | undefined;
}

export type Refuse = (check: string, detail: string) => LanyardError;

export function refusal(kind: 'ID token' | 'logout token'): Refuse {
  return (check, detail) =>
    new LanyardError('invalid_token', `The ${kind} failed the "${check}" check: ${detail}.`);
}

const CLOCK_HINT = 'if it is new, check the clocks or "clockTolerance"';

function readHeader(jwt: string, refuse: Refuse): JWSHeaderParameters {
  if (jwt.length > MAX_JWT_LENGTH) throw refuse('size', 'it is larger than 256 KiB');
  const parts = jwt.split('.', 6);
  if (parts.length === 5)
    throw refuse('format', 'it is encrypted; turn off token encryption at the provider');
  if (parts.slice(0, 2).some((part) => isTooDeep(Buffer.from(part, 'base64url').toString('latin1')))) {
    throw refuse('format', 'its JSON is nested too deeply');
  }
  try {
    if (parts.length === 3) return decodeProtectedHeader(jwt);
  } catch {}
  throw refuse('format', 'it is not a signed JWT');
}

/** The claims, if one of the keys made the signature. jose also checks `exp` and `nbf` where they are present. */
async function tryKeys(trust: Trust, jwt: string, keys: (CryptoKey | Uint8Array)[], refuse: Refuse) {
  for (const key of keys) {
    try {
      return (await jwtVerify<Claims>(jwt, key, { clockTolerance: trust.clockTolerance })).payload;
    } catch (error) {
      if (error instanceof JWTExpired) throw refuse('exp', `it has expired; ${CLOCK_HINT}`);
      if (error instanceof JWTInvalid) throw refuse('format', 'its payload is not a JSON object');
      if (error instanceof JWTClaimValidationFailed) {
        throw refuse(
          error.claim,
          error.reason === 'invalid' ? 'not a number' : `not valid yet; ${CLOCK_HINT}`,
        );
      }
    }
  }
  return undefined;
}

async function checkSignature(
  trust: Trust,
  jwt: string,
  header: JWSHeaderParameters,
  fromProvider: boolean,
  refuse: Refuse,
): Promise<Claims | undefined> {
  if (header.alg === 'HS256') {
    if (trust.hmacKey) return tryKeys(trust, jwt, [trust.hmacKey], refuse);
    throw refuse(
      'signature',
      'its algorithm (alg) is HS256; give the client an asymmetric signing key at the provider, or set "allowHS256"',
    );
  }
  if (!ASYMMETRIC_ALGORITHMS.includes(header.alg ?? '')) {
    const name = /^(none|[A-Z]{2}\d{3}K?)$/i.exec(asText(header.alg) ?? '')?.[0] ?? 'unknown';
    throw refuse('signature', `its algorithm (alg) is ${name}, which is not accepted`);
  }
  const known = await (await trust.keys.current()).matching(header);
  const claims = await tryKeys(trust, jwt, known, refuse);
  if (claims) return claims;
  // An outsider's bad signature under a known `kid` is no reason to think that the keys have changed.
  if (!fromProvider && header.kid != null && known.length > 0) return undefined;
  const latest = await (fromProvider ? trust.keys.refetch() : trust.keys.refetchSparingly());
  return tryKeys(trust, jwt, await latest.matching(header), refuse);
}

async function checkIssuer(
  { discovery, tenants }: Trust,
  { iss, tid }: Claims,
  refuse: Refuse,
): Promise<void> {
  const tenant = tenants?.find((allowed) => allowed === tid);
  if (tenants && !tenant) throw refuse('tid', `the tenant is ${quoted(tid)}, which "tenants" does not list`);
  const names = issuerNames((await discovery.metadata()).issuer, tenant ? [tenant] : []);
  if (!names.some((name) => name === iss)) {
    throw refuse('iss', `the issuer is ${quoted(iss)}, not ${quoted(names[0])}`);
  }
}

/** The checks that ID tokens and logout tokens share: signature, `iss`, `aud`, `iat`, and any `exp` and `nbf`. */
export async function verifyJwt(trust: Trust, jwt: string, fromProvider: boolean, refuse: Refuse) {
  const header = readHeader(jwt, refuse);
  const claims = await checkSignature(trust, jwt, header, fromProvider, refuse);
  if (!claims) throw refuse('signature', "none of the provider's keys made it");
  await checkIssuer(trust, claims, refuse);

  const audiences: unknown[] = Array.isArray(claims.aud) ? claims.aud : [claims.aud];
  if (!audiences.includes(trust.clientId) || audiences.some((audience) => typeof audience !== 'string')) {
    throw refuse('aud', `its audience is not the client "${trust.clientId}"`);
  }
  const { iat } = claims;
  if (typeof iat !== 'number' || !Number.isFinite(iat)) throw refuse('iat', 'the time of issue is missing');
  if (iat > Date.now() / 1000 + trust.clockTolerance) {
    throw refuse('iat', `it was issued in the future; ${CLOCK_HINT}`);
  }
  const type = typeof header.typ === 'string' ? header.typ.toLowerCase().replace('application/', '') : 'jwt';
  // Dropping it would widen a logout to all of the user's sessions, or hide a session from one.
  if (claims.sid && asText(claims.sid) === undefined) throw refuse('sid', 'not a string');
  return { claims: normaliseClaims(claims), audiences, iat, type };
}
