import { generateKeyPairSync, randomBytes, sign } from 'node:crypto';
import { createAuth } from 'lanyard-oidc';
import { SCOPES, SECRET, userNumber } from './measure.js';

/** A provider with no network and no memory, so that 100,000 real sign-ins are quick and the heap is Lanyard's. */

const issuer = 'https://id.example';
const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
const encode = (value) => Buffer.from(JSON.stringify(value)).toString('base64url');
const sidOf = (i) => String(i).padStart(36, '0');

function jwt(claims) {
  const iat = Math.floor(Date.now() / 1000);
  const text = `${encode({ alg: 'ES256' })}.${encode({ iss: issuer, aud: 'shop', iat, exp: iat + 3600, ...claims })}`;
  return `${text}.${sign('sha256', text, { key: privateKey, dsaEncoding: 'ieee-p1363' }).toString('base64url')}`;
}

async function fetch(url, { body }) {
  if (url.endsWith('/keys')) return Response.json({ keys: [publicKey.export({ format: 'jwk' })] });
  if (!url.endsWith('/token')) {
    return Response.json({
      issuer,
      authorization_endpoint: issuer,
      token_endpoint: `${issuer}/token`,
      jwks_uri: `${issuer}/keys`,
    });
  }
  const [i, nonce] = new URLSearchParams(body).get('code').split(' ');
  // The padding brings the ID token to 1,000 characters. The other tokens are as long as Hydra's.
  const id_token = jwt({ ...userNumber(i), sid: sidOf(i), nonce, padding: 'x'.repeat(280) });
  const opaque = () => randomBytes(70).toString('base64url');
  return Response.json({ id_token, access_token: opaque(), refresh_token: opaque(), expires_in: 3600 });
}

export function appOn(store, options = {}) {
  const baseUrl = 'https://shop.example';
  const auth = createAuth({
    issuer,
    clientId: 'shop',
    baseUrl,
    secret: SECRET,
    scopes: SCOPES,
    store,
    fetch,
    ...options,
  });
  const cookieOf = (response) => response.headers.getSetCookie()[0].split(';')[0];
  return {
    auth,
    async signIn(i) {
      const start = await auth.handle(new Request(`${baseUrl}/auth/login`));
      const { state, nonce } = Object.fromEntries(new URL(start.headers.get('location')).searchParams);
      const query = new URLSearchParams({ state, code: `${i} ${nonce}` });
      return cookieOf(
        await auth.handle(
          new Request(`${baseUrl}/auth/callback?${query}`, { headers: { cookie: cookieOf(start) } }),
        ),
      );
    },
    logoutRequest(i) {
      const logout_token = jwt({
        sid: sidOf(i),
        events: { 'http://schemas.openid.net/event/backchannel-logout': {} },
      });
      return new Request(`${baseUrl}/auth/backchannel-logout`, {
        method: 'POST',
        body: new URLSearchParams({ logout_token }),
      });
    },
  };
}
