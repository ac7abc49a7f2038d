import { generateKeyPairSync } from 'node:crypto';
import type { CryptoKey } from 'jose';
import type { Configuration, DPoPHandle } from 'openid-client';
import { LanyardError } from '../errors.js';
import { ExpiringMap } from '../support/expiring-map.js';
import { loadJose } from '../support/jose.js';
import type { AccessToken } from '../tokens/tokens.js';
import { discard, type Reply } from '../transport/body.js';
import { loadOpenid, type Openid } from './openid.js';

/** A private P-256 key: the members of its JWK. It is as secret as the tokens bound to it. */
export interface DpopKey {
  x: string;
  y: string;
  d: string;
}

export function createDpopKey(): DpopKey {
  const { x, y, d } = generateKeyPairSync('ec', { namedCurve: 'P-256' }).privateKey.export({ format: 'jwk' });
  return { x, y, d } as DpopKey;
}

/** Proofs name neither issuer nor client, but openid-client makes them through a configuration. */
function proofConfiguration(openid: Openid): Configuration {
  const config = new openid.Configuration({ issuer: 'unused' }, 'unused');
  openid.allowInsecureRequests(config);
  config.timeout = 0;
  return config;
}

/** A handle remembers each server's nonce. Losing one costs a single retry. */
const handles = new ExpiringMap<{ handle: DPoPHandle; expiresAt: number }>(1_000);

export async function dpopHandle({ x, y, d }: DpopKey): Promise<DPoPHandle> {
  const known = handles.get(x);
  if (known) return known.handle;
  const [openid, { importJWK }] = await Promise.all([loadOpenid(), loadJose()]);
  const publicJwk = { kty: 'EC', crv: 'P-256', x, y };
  const handle = openid.getDPoPHandle(proofConfiguration(openid), {
    publicKey: (await importJWK(publicJwk, 'ES256', { extractable: true })) as CryptoKey,
    privateKey: (await importJWK({ ...publicJwk, d }, 'ES256')) as CryptoKey,
  });
  handles.set(x, { handle, expiresAt: Date.now() + 10 * 60_000 });
  return handle;
}

/** RFC 9449, 9: such a 401 is about the proof, and says nothing against the token. */
export function asksForNonce(response: Reply): boolean {
  return (
    response.status === 401 && (response.headers.get('www-authenticate') ?? '').includes('use_dpop_nonce')
  );
}

/**
 * Calls `send` with a DPoP proof, and once more if the server wants a nonce in it. openid-client makes the proofs, and
 * is shown only a made-up response, for the reasons given in `request.ts`.
 */
export async function sendWithProof<Answer extends Reply>(
  key: DpopKey,
  token: AccessToken,
  { url, method, replayable }: { url: URL; method: string; replayable: boolean },
  send: (proof: Record<string, string>) => Promise<Answer>,
): Promise<Answer> {
  const openid = await loadOpenid();
  const config = proofConfiguration(openid);
  let sent: Promise<Answer> | undefined;
  config[openid.customFetch] = async (_url, { headers: { authorization = '', dpop = '' } }) => {
    if (sent && replayable) discard(await sent);
    if (!sent || replayable) sent = send({ authorization, dpop });
    const response = await sent;
    const headers = ['dpop-nonce', 'www-authenticate'].flatMap((name) => {
      const value = response.headers.get(name);
      return value ? [[name, value]] : [];
    });
    return new Response(null, { status: asksForNonce(response) ? 401 : 204, headers });
  };
  const options = { DPoP: await dpopHandle(key) };
  await openid
    .fetchProtectedResource(config, token.reveal(), url, method, null, undefined, options)
    .catch(() => {});
  if (sent) return sent;
  throw new LanyardError('api_error', 'No DPoP proof could be made for this request.');
}
