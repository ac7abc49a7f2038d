import { createHash, generateKeyPairSync, randomUUID } from 'node:crypto';
import { SignJWT } from 'jose';
import { epoch } from '../support/time.js';

export const CLIENT_ID = '5d0c1f0e-7b52-4c8a-9e3d-2f6a8b1c4d70';
export const API = 'https://api.example';
export const LIFETIME = 3600;

const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const sha256 = (text) => createHash('sha256').update(text).digest();
const words = (text) => text?.split(' ').filter(Boolean);
const refusal = ([status, error, error_description, more]) =>
  Response.json({ error, error_description, ...more }, { status });

export const sign = (claims, header = {}, key = privateKey) =>
  new SignJWT(claims).setProtectedHeader({ alg: 'RS256', kid: 'key-1', typ: 'JWT', ...header }).sign(key);

/**
 * Plays a provider under its public names, and an API that takes its access tokens, all in this process.
 *
 * An imitation has `issuer`, `metadata` (whose addresses may be relative to the issuer), `idToken(context)` and the
 * refusals `deadGrant` and `wrongSecret`. A refusal is `[status, error, description, further fields]`. The rest is
 * optional, and its defaults are below. Without `accessToken(context)`, access tokens are opaque, and likewise
 * `refreshToken(context)`.
 */
export function imitate(imitation) {
  const vendor = {
    discoveryUrl: `${imitation.issuer.replace(/\/$/, '')}/.well-known/openid-configuration`,
    givesRefreshToken: ({ scopes }) => scopes.includes('offline_access'),
    rotates: true,
    userinfo: ({ sub }) => Response.json({ sub }),
    ...imitation,
  };
  const metadata = {
    issuer: vendor.issuer,
    response_types_supported: ['code'],
    id_token_signing_alg_values_supported: ['RS256'],
    token_endpoint_auth_methods_supported: ['client_secret_post', 'client_secret_basic'],
  };
  for (const [name, value] of Object.entries(vendor.metadata)) {
    metadata[name] = /_(endpoint|uri)$/.test(name)
      ? new URL(value, `${vendor.issuer.replace(/\/$/, '')}/`).href
      : value;
  }
  /** Every code and token, with its `kind`, `grant` and `claims`. */
  const known = new Map();
  const provider = {
    metadata,
    secret: 'the-client-secret',
    signIns: [],
    issued: [],
    revoked: [],
    strays: [],
  };

  function live(token, kind?) {
    const entry = known.get(token);
    const isOver = !entry || entry.grant.ended || entry.claims?.exp <= epoch();
    return isOver || entry.kind !== (kind ?? entry.kind) ? undefined : entry;
  }

  function authorize({ query }) {
    const grant = { sub: 'alice', query, scopes: words(query.scope), authTime: epoch() };
    provider.signIns.push(query);
    const [, error, error_description = ''] = vendor.refuseSignIn?.(grant) ?? [];
    const code = randomUUID();
    known.set(code, { kind: 'code', grant });
    const fields = { ...(error ? { error, error_description } : { code }), state: query.state };
    if (query.response_mode !== 'form_post')
      return Response.redirect(`${query.redirect_uri}?${new URLSearchParams(fields)}`);
    const inputs = Object.entries(fields).map(
      ([name, value]) => `<input type="hidden" name="${name}" value="${value}">`,
    );
    return new Response(`<form method="post" action="${query.redirect_uri}">${inputs.join('')}</form>`);
  }

  function findGrant(form) {
    if (form.grant_type === 'client_credentials') return { scopes: words(form.scope) ?? [], query: form };
    if (form.grant_type === 'refresh_token') return live(form.refresh_token, 'refresh')?.grant;
    if (form.grant_type === vendor.exchangeGrant) return live(form.assertion, 'access')?.grant;
    const grant = live(form.code, 'code')?.grant;
    known.delete(form.code);
    return grant?.query.code_challenge === sha256(form.code_verifier).toString('base64url')
      ? grant
      : undefined;
  }

  async function token({ form }) {
    const type = form.grant_type;
    if (!['authorization_code', 'refresh_token', 'client_credentials', vendor.exchangeGrant].includes(type)) {
      return refusal([400, 'unsupported_grant_type']);
    }
    const grant = findGrant(form);
    if (!grant) return refusal(vendor.deadGrant);
    const refreshed = type === 'refresh_token';
    const scopes = words(form.scope) ?? grant.scopes;
    const nonce = type === 'authorization_code' ? grant.query.nonce : undefined;
    const context = { form, grant, refreshed, scopes, scope: scopes.join(' '), nonce, jti: randomUUID() };
    const refused = vendor.refuseToken?.(context);
    if (refused) return refusal(refused);

    const common = { iss: vendor.issuer, sub: grant.sub, iat: epoch(), exp: epoch() + LIFETIME };
    const claims = { ...common, ...vendor.accessToken?.(context) };
    const access_token = vendor.accessToken ? await sign(claims, vendor.accessTokenHeader) : randomUUID();
    const at_hash = sha256(access_token).subarray(0, 16).toString('base64url');
    const keep = (kind, text, claims?) => known.set(text, { ...context, at_hash, common, kind, claims });
    const body = { access_token, token_type: 'Bearer', expires_in: LIFETIME, scope: context.scope };
    keep('access', access_token, claims);
    if (refreshed || type === 'authorization_code') {
      const idClaims = {
        ...common,
        aud: CLIENT_ID,
        nonce,
        ...vendor.idToken({ ...context, at_hash, jti: randomUUID() }),
      };
      body.id_token = await sign(idClaims);
      keep('id', body.id_token, idClaims);
      if (refreshed ? vendor.rotates : vendor.givesRefreshToken(grant)) {
        known.delete(form.refresh_token);
        body.refresh_token = vendor.refreshToken ? await sign(vendor.refreshToken(context)) : randomUUID();
        keep('refresh', body.refresh_token);
      }
    }
    provider.issued.push(body);
    return Response.json({ ...body, ...vendor.tokenResponse?.(context) });
  }

  function introspect({ form }) {
    const entry = live(form.token);
    const answer = entry && vendor.introspect(entry, form);
    return Response.json(answer ? { active: true, ...entry.common, ...answer } : { active: false });
  }

  function revoke({ form }) {
    provider.revoked.push(form.token);
    if (known.has(form.token)) known.get(form.token).grant.ended = true;
    return new Response();
  }

  const forClient = (endpoint, handler) => (call) => {
    const basic = /^Basic (.+)/.exec(call.authorization)?.[1];
    const [id, secret] = basic
      ? atob(basic).split(':').map(decodeURIComponent)
      : [call.form.client_id, call.form.client_secret];
    const method = basic ? 'basic' : 'post';
    const isRightMethod = method === (vendor.secretMethods?.[endpoint] ?? method);
    return id === CLIENT_ID && secret === provider.secret && isRightMethod
      ? handler(call)
      : refusal(vendor.wrongSecret);
  };
  const forBearer = (handler) => (call) => {
    const entry = live(call.authorization.replace('Bearer ', ''), 'access');
    return entry ? handler(entry.claims) : refusal([401, 'invalid_token']);
  };
  const key = { ...publicKey.export({ format: 'jwk' }), kid: 'key-1', use: 'sig', ...vendor.keyFields };
  const routes = {
    [vendor.discoveryUrl]: () => Response.json(metadata),
    [metadata.jwks_uri]: () => Response.json({ keys: [key] }),
    [metadata.authorization_endpoint]: authorize,
    [metadata.token_endpoint]: forClient('token', token),
    [metadata.introspection_endpoint]: forClient('introspection', introspect),
    [metadata.revocation_endpoint]: forClient('revocation', revoke),
    [metadata.userinfo_endpoint]: forBearer(vendor.userinfo),
    [metadata.end_session_endpoint]: () => new Response('Signed out'),
  };

  return Object.assign(provider, {
    endGrants() {
      for (const { grant } of known.values()) grant.ended = true;
    },
    /** Throws for any address but the provider's and the API's. The API answers with the token's claims. */
    async fetch(input, init?) {
      const request = new Request(input, init);
      const { origin, pathname, searchParams } = new URL(request.url);
      const route = origin === API ? forBearer((claims) => Response.json(claims)) : routes[origin + pathname];
      if (!route) {
        provider.strays.push(origin + pathname);
        throw new Error(`Nothing is served at ${origin}${pathname}.`);
      }
      return route({
        query: Object.fromEntries(searchParams),
        form: Object.fromEntries(new URLSearchParams(await request.text())),
        authorization: request.headers.get('authorization') ?? '',
      });
    },
  });
}
