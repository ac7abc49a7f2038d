/**
 * Verifies what the provider has signed. `signature.ts` checks the signature with jose, and this file the issuer, the
 * audience and the times. `id-token.ts`, `logout-token.ts` and `userinfo.ts` add the checks of their own kind of token.
 * All take a `Trust` (`trust.ts`), and each failure names its check.
 */

import { issuerNames } from '../discovery/issuer.js';
import { quoted } from '../errors.js';
import { isObject } from '../support/schema.js';
import { parseJson } from '../transport/body.js';
import { asText } from '../transport/spelling.js';
import { type Claims, normaliseClaims } from './claims.js';
import { readHeader, signedPayload, whyUnsigned } from './signature.js';
import type { Refuse, Trust } from './trust.js';

const CLOCK_HINT = 'if it is new, check the clocks or "clockTolerance"';
const utf8 = new TextDecoder('utf-8', { fatal: true });

function readClaims(payload: Uint8Array, refuse: Refuse): Claims {
  try {
    const claims = parseJson(utf8.decode(payload));
    if (isObject(claims)) return claims;
  } catch {}
  throw refuse('format', 'its payload is not a JSON object, or is nested too deeply');
}

function checkIssuer(issuer: string, { tenants }: Trust, { iss, tid }: Claims, refuse: Refuse): void {
  const tenant = tenants?.find((allowed) => allowed === tid);
  if (tenants && !tenant) throw refuse('tid', `the tenant is ${quoted(tid)}, which "tenants" does not list`);
  const names = issuerNames(issuer, tenant ? [tenant] : []);
  if (!names.some((name) => name === iss))
    throw refuse('iss', `the issuer is ${quoted(iss)}, not ${quoted(names[0])}`);
}

/** Gives `iat`, which is required. `exp` and `nbf` are checked where they are present. */
export function checkTimes(claims: Claims, tolerance: number, refuse: Refuse): number {
  const [iat, exp, nbf] = ['iat', 'exp', 'nbf'].map((name) => {
    const time = claims[name];
    if (time === undefined || (typeof time === 'number' && Number.isFinite(time))) return time;
    throw refuse(name, 'it is not a number');
  });
  const now = Date.now() / 1000;
  if (exp !== undefined && exp <= now - tolerance) throw refuse('exp', `it has expired; ${CLOCK_HINT}`);
  if (nbf !== undefined && nbf > now + tolerance) throw refuse('nbf', `it is not valid yet; ${CLOCK_HINT}`);
  if (iat === undefined) throw refuse('iat', 'the time of issue is missing');
  if (iat > now + tolerance) throw refuse('iat', `it was issued in the future; ${CLOCK_HINT}`);
  return iat;
}

/** A JWT that the provider has signed, and that names it as the issuer, or else names `issuer`. */
export async function verifySigned(
  trust: Trust,
  jwt: string,
  fromProvider: boolean,
  refuse: Refuse,
  issuer?: string,
) {
  const header = await readHeader(jwt, refuse);
  const signed = await signedPayload(trust, jwt, header, fromProvider, refuse);
  if (!signed) throw refuse('signature', await whyUnsigned(trust, header));
  const claims = readClaims(signed.payload, refuse);
  checkIssuer(issuer ?? (await trust.discovery.metadata()).issuer, trust, claims, refuse);
  const { keyFits } = await trust.profile();
  if (!signed.listings.some((jwk) => keyFits(jwk, claims)))
    throw refuse('signature', 'its key is for another issuer');
  return { header, claims };
}

/** The checks that ID tokens and logout tokens share: signature, `iss`, `aud` and the times. */
export async function verifyJwt(trust: Trust, jwt: string, fromProvider: boolean, refuse: Refuse) {
  const { header, claims } = await verifySigned(trust, jwt, fromProvider, refuse);
  // Dropping it would widen a logout to all of the user's sessions, or hide a session from one.
  if (claims.sid && asText(claims.sid) === undefined) throw refuse('sid', 'it is not a string');
  normaliseClaims(claims);

  const audiences: unknown[] = Array.isArray(claims.aud) ? claims.aud : [claims.aud];
  if (!audiences.includes(trust.clientId) || audiences.some((audience) => typeof audience !== 'string')) {
    throw refuse('aud', `its audience is not the client "${trust.clientId}"`);
  }
  return { claims, audiences, iat: checkTimes(claims, trust.clockTolerance, refuse), type: header.typ };
}

function peek(part = ''): Claims {
  const fields = parseJson(Buffer.from(part, 'base64url').toString());
  return isObject(fields) ? fields : {};
}

/** A JWT's payload with no check at all, or `{}`. It is on the path of every request, where jose's decoder is slower. */
export const peekPayload = (jwt: string) => peek(jwt.split('.', 2)[1]);

export const peekHeader = (jwt: string) => peek(jwt.split('.', 1)[0]);
