import type { JWSHeaderParameters } from 'jose';
import { MIN_RSA_BITS, type PublishedKey, sizeIfWeak } from '../discovery/keys.js';
import { loadJose } from '../support/jose.js';
import { KIB } from '../transport/body.js';
import { asText } from '../transport/spelling.js';
import type { Refuse, Trust } from './trust.js';

const MAX_JWT_LENGTH = 256 * KIB;
/** Room for a certificate chain, and too little for nesting that could do harm. */
const MAX_HEADER_LENGTH = 16 * KIB;

export const ASYMMETRIC_ALGORITHMS: readonly string[] = [
  ...['RS', 'PS', 'ES'].flatMap((family) => [`${family}256`, `${family}384`, `${family}512`]),
  'EdDSA',
  'Ed25519',
];

/** Two names of one algorithm (RFC 9864). */
const canonical = (alg: string) => (alg === 'EdDSA' ? 'Ed25519' : alg);

/** The last header that was decoded. A provider's tokens nearly all have the same one. */
let last: { text: string; header: JWSHeaderParameters } | undefined;

export async function readHeader(jwt: string, refuse: Refuse): Promise<JWSHeaderParameters> {
  if (jwt.length > MAX_JWT_LENGTH) throw refuse('size', 'it is larger than 256 KiB');
  const text = jwt.slice(0, jwt.indexOf('.') + 1);
  if (text === last?.text) return last.header;
  if (text.length > MAX_HEADER_LENGTH) throw refuse('size', 'its header is larger than 16 KiB');
  if (jwt.split('.', 6).length === 5)
    throw refuse('format', 'it is encrypted; turn off token encryption at the provider');
  const { decodeProtectedHeader } = await loadJose();
  try {
    const header = decodeProtectedHeader(jwt);
    // No extension applies to a JWT, and jose would honour the one for unencoded payloads.
    if (header.crit === undefined) {
      last = { text, header };
      return header;
    }
  } catch {}
  throw refuse('format', 'it is not a signed JWT');
}

type Signed = Pick<PublishedKey, 'listings'> & { payload: Uint8Array };

async function tryKeys(
  jwt: string,
  keys: (PublishedKey | { key: Uint8Array; listings: object[] })[],
): Promise<Signed | undefined> {
  const { compactVerify } = await loadJose();
  for (const { key, listings } of keys) {
    try {
      return { payload: (await compactVerify(jwt, key)).payload, listings };
    } catch {}
  }
  return undefined;
}

/** The payload, if the provider signed it. `fromProvider` says that the token came straight from its token endpoint. */
export async function signedPayload(
  trust: Trust,
  jwt: string,
  header: JWSHeaderParameters,
  fromProvider: boolean,
  refuse: Refuse,
): Promise<Signed | undefined> {
  const [alg = '', kid] = [asText(header.alg), asText(header.kid)];
  const name = /^(none|Ed\w{3,5}|[A-Z]{2}\d{3}K?)$/i.test(alg) ? alg : 'unknown';
  if (trust.algorithms && !trust.algorithms.some((listed) => canonical(listed) === canonical(alg))) {
    throw refuse('signature', `its algorithm (alg) is ${name}, which "algorithms" does not list`);
  }
  if (alg === 'HS256') {
    if (trust.hmacKey) return tryKeys(jwt, [{ key: trust.hmacKey, listings: [{}] }]);
    const fix = 'give the client an asymmetric signing key at the provider, or set "allowHS256"';
    throw refuse('signature', `its algorithm (alg) is HS256; ${fix}`);
  }
  if (!ASYMMETRIC_ALGORITHMS.includes(alg)) {
    throw refuse('signature', `its algorithm (alg) is ${name}, which is not accepted`);
  }
  const known = await trust.keys.current();
  const signed = await tryKeys(jwt, await known.matching(alg, kid));
  // An outsider's bad signature under a known `kid` is no reason to think that the keys have changed.
  if (signed || (!fromProvider && known.has(kid))) return signed;
  // After a key rotation, Hydra signs an older grant's ID tokens with the new key, and names the old one.
  if (fromProvider) return tryKeys(jwt, await (await trust.keys.refetch()).matching(alg));
  const latest = await trust.keys.refetchSparingly();
  return latest === known ? undefined : tryKeys(jwt, await latest.matching(alg, kid));
}

/** The reason to give where `signedPayload` has found no key. */
export async function whyUnsigned(trust: Trust, header: JWSHeaderParameters): Promise<string> {
  const unknown = "none of the provider's keys made it";
  const [alg = '', kid] = [asText(header.alg), asText(header.kid)];
  if (!ASYMMETRIC_ALGORITHMS.includes(alg)) return unknown;
  const keys = await (await trust.keys.current()).matching(alg, kid);
  const bits = keys.map(sizeIfWeak).find(Boolean);
  if (bits)
    return `the provider's RSA key has ${bits} bits, and ${MIN_RSA_BITS} are needed; give the provider a longer one`;
  const { unknownKeyHint } = await trust.profile();
  return unknownKeyHint ? `${unknown}; ${unknownKeyHint}` : unknown;
}
