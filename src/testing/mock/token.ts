import { hash } from 'node:crypto';
import { digest, randomId } from '../../support/random.js';
import { asWords } from '../../transport/spelling.js';
import { asClient } from './client-auth.js';
import {
  activeToken,
  epoch,
  type Grant,
  type IssuedToken,
  type MockClient,
  oauthError,
  type State,
} from './state.js';

const REFRESH_TTL = 30 * 24 * 60 * 60;
const ID_TOKEN_TTL = 60 * 60;

function issue(
  state: State,
  grant: Grant,
  use: IssuedToken['use'],
  ttl: number,
  audience = grant.audience,
): string {
  const text = `mock_${use === 'access_token' ? 'at' : 'rt'}_${randomId()}`;
  state.tokens.set(text, {
    use,
    grant,
    audience,
    issuedAt: Date.now(),
    expiresAt: Date.now() + ttl * 1000,
    rotated: false,
  });
  return text;
}

function idToken({ signer, profile, issuer }: State, grant: Grant, accessToken: string) {
  if (!grant.signIn || !grant.scopes.includes('openid')) return undefined;
  const { user, sid, authTime, acr, nonce } = grant.signIn;
  return signer.sign({
    sid,
    auth_time: authTime,
    acr,
    ...profile.idTokenClaims(user, grant),
    iss: issuer,
    sub: grant.sub,
    aud: [grant.clientId],
    iat: epoch(),
    exp: epoch() + ID_TOKEN_TTL,
    nonce,
    at_hash: hash('sha256', accessToken, 'buffer').subarray(0, 16).toString('base64url'),
  });
}

async function tokenResponse(state: State, grant: Grant, form: URLSearchParams): Promise<Response> {
  const { accessTokenTtl } = state.settings;
  const access_token = issue(
    state,
    grant,
    'access_token',
    accessTokenTtl,
    chosenAudience(state, grant, form),
  );
  const isOffline = grant.signIn && grant.scopes.includes('offline_access');
  return Response.json({
    access_token,
    token_type: 'bearer',
    expires_in: accessTokenTtl,
    scope: grant.scopes.join(' '),
    refresh_token: isOffline ? issue(state, grant, 'refresh_token', REFRESH_TTL) : undefined,
    id_token: await idToken(state, grant, access_token),
  });
}

/**
 * `undefined` leaves the audience of the grant. As on oidc-provider, a request that names no `resource` gets those of
 * the sign-in only if that had no `openid` scope: otherwise its token is the one for userinfo.
 */
function chosenAudience({ profile }: State, grant: Grant, form: URLSearchParams): string[] | undefined {
  if (!profile.choosesAudience) return undefined;
  const implied = grant.scopes.includes('openid') ? [] : grant.resources;
  const resources = form.has('resource') ? form.getAll('resource') : implied;
  const audience =
    form.get('grant_type') === 'authorization_code' ? undefined : asWords(form.getAll('audience'));
  const chosen = [...new Set([...(audience ?? []), ...resources])];
  return chosen.length > 0 ? chosen : undefined;
}

function reused(state: State, grant: Grant): Response {
  state.calls.reuse++;
  grant.revoked = true;
  return oauthError(400, 'invalid_grant', 'It was used before, so the whole grant is now revoked.');
}

const otherClient = () => oauthError(400, 'invalid_grant', 'It was issued to another client.');

function redeemCode(state: State, client: MockClient, form: URLSearchParams) {
  state.calls.code++;
  const text = form.get('code') ?? '';
  const code = state.codes.get(text);
  if (code && code.grant.clientId !== client.id) return otherClient();
  if (code?.used) return reused(state, code.grant);
  if (!code || code.redirectUri !== form.get('redirect_uri') || code.expiresAt <= Date.now()) {
    return oauthError(400, 'invalid_grant', 'The code is unknown or expired, or the redirect_uri is wrong.');
  }
  if (code.challenge !== digest(form.get('code_verifier') ?? '')) {
    state.codes.delete(text);
    return oauthError(400, 'invalid_grant', 'The code_verifier is wrong, so the code is now spent.');
  }
  code.used = true;
  return tokenResponse(state, code.grant, form);
}

function refresh(state: State, client: MockClient, form: URLSearchParams) {
  state.calls.refresh++;
  const text = form.get('refresh_token') ?? '';
  const token = state.tokens.get(text);
  if (token && token.grant.clientId !== client.id) return otherClient();
  if (token?.use === 'refresh_token' && token.rotated) return reused(state, token.grant);
  if (token?.use !== 'refresh_token' || !activeToken(state, text)) {
    return oauthError(400, 'invalid_grant', 'The refresh token is unknown, expired or revoked.');
  }
  const { resources } = token.grant;
  if (state.profile.choosesAudience && !form.getAll('resource').every((each) => resources.includes(each)))
    return oauthError(400, 'invalid_target', 'The sign-in did not ask for this resource.');
  for (const other of state.tokens.values()) if (other.grant === token.grant) other.rotated = true;
  return tokenResponse(state, token.grant, form);
}

function clientCredentials(state: State, client: MockClient, form: URLSearchParams) {
  state.calls.clientCredentials++;
  const scopes = asWords(form.get('scope')) ?? [];
  if (client.auth === 'none') return oauthError(400, 'unauthorized_client', 'The client is public.');
  if (!scopes.every(state.profile.isScope))
    return oauthError(400, 'invalid_scope', 'A scope is not registered.');
  const audience = asWords(form.getAll('audience')) ?? [];
  return tokenResponse(
    state,
    { clientId: client.id, sub: client.id, scopes, audience, resources: [], revoked: false },
    form,
  );
}

export const token = asClient((state, client, form) => {
  const type = form.get('grant_type') ?? '';
  if (client.grantTypes?.includes(type) === false)
    return oauthError(400, 'unauthorized_client', 'The client has not registered this grant type.');
  switch (type) {
    case 'authorization_code':
      return redeemCode(state, client, form);
    case 'refresh_token':
      return refresh(state, client, form);
    case 'client_credentials':
      return clientCredentials(state, client, form);
    default:
      return oauthError(400, 'unsupported_grant_type', 'This grant type is not supported.');
  }
});

/** Either token kills the grant. One that was already rotated, or is another client's, revokes nothing. */
export const revoke = asClient((state, client, form) => {
  const token = state.tokens.get(form.get('token') ?? '');
  if (token?.grant.clientId === client.id && !token.rotated) token.grant.revoked = true;
  return new Response();
});

export function introspection(state: State, text: string | null): Response {
  const token = activeToken(state, text);
  if (!token) return Response.json({ active: false });
  return Response.json({
    active: true,
    sub: token.grant.sub,
    client_id: token.grant.clientId,
    scope: token.grant.scopes.join(' '),
    aud: token.audience,
    exp: Math.ceil(token.expiresAt / 1000),
    iat: epoch(token.issuedAt),
    nbf: epoch(token.issuedAt),
    iss: state.issuer,
    token_use: token.use,
  });
}
