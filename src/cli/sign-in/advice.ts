import { inspect } from 'node:util';
import { withoutNulls } from '../../transport/spelling.js';
import type { AuthOptions } from '../../web/options.js';
import type { Observations } from './observe.js';

type Given = Omit<AuthOptions, 'secret'>;

/** The options for `createAuth` that suit what was seen. They hold no secret, so they are plain JSON. */
export function adviceFor(
  given: Given,
  { profile, clientAuth, hasOneAuthMethod, claims, refresh, accessToken, logout }: Observations,
) {
  const {
    issuer,
    clientId,
    baseUrl,
    discoveryUrl,
    endpoints,
    tenants,
    allowInsecureHttp,
    scopes,
    audience,
    authorizationParams,
  } = given;
  const rolesAt = claims.profileFindsRoles;
  const refreshWorks = refresh.came && !refresh.problem;
  // A check that finds no roles would take them from everyone.
  const canCheck = refreshWorks && (!rolesAt || claims.checkFindsRoles !== undefined);
  const isUserinfoUseless = claims.userinfoProblem !== undefined && !claims.isUserinfoDown;
  return withoutNulls({
    issuer,
    clientId,
    baseUrl,
    profile,
    clientAuth: hasOneAuthMethod && clientAuth !== 'private_key_jwt' ? clientAuth : undefined,
    discoveryUrl,
    endpoints,
    tenants,
    allowInsecureHttp,
    scopes,
    audience,
    authorizationParams,
    refreshTokens: given.refreshTokens || undefined,
    mergeUserinfo:
      claims.onlyAtUserinfo.some((name) => /^(name|email|preferred_username)$/.test(name)) || undefined,
    roles: rolesAt && true,
    claimsFrom: rolesAt
      ? claims.bestSource
      : isUserinfoUseless && refreshWorks && refresh.bringsIdToken
        ? 'id_token'
        : undefined,
    // Without a check, a lost role or a logout at the provider would never reach a session.
    session: canCheck && (rolesAt || !logout.backChannel) ? { revalidateEvery: 300 } : undefined,
    logout: logout.frontChannel && logout.sid && !logout.backChannel ? { frontChannel: true } : undefined,
    accessTokens: accessToken.requireToken?.accessTokens === 'jwt' ? 'jwt' : undefined,
  });
}

/** The same as code, with any function, and with the secrets as the environment variables that hold them. */
export function asCode(options: Record<string, unknown>, { clientAuth, accessToken }: Observations): string {
  const { isAccessToken } = accessToken.requireToken ?? {};
  const expressions = {
    ...(isAccessToken && { isAccessToken }),
    ...(clientAuth.startsWith('client_secret') && { clientSecret: 'process.env.OIDC_CLIENT_SECRET' }),
    ...(clientAuth === 'private_key_jwt' && { clientAuth: '{ privateKey: process.env.OIDC_PRIVATE_KEY }' }),
    secret: 'process.env.SESSION_SECRET',
  };
  const literals = Object.entries(options).map(([name, value]) => [
    name,
    inspect(value, { breakLength: Number.POSITIVE_INFINITY }),
  ]);
  const lines = [...literals, ...Object.entries(expressions)].map(([name, code]) => `  ${name}: ${code},`);
  return ['const auth = createAuth({', ...lines, '});'].join('\n');
}
