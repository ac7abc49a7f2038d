import { randomBytes } from 'node:crypto';
import type { AuthOptions } from 'lanyard-oidc';
import { type MockIssuer, startMockIssuer } from 'lanyard-oidc/testing';

export interface Settings {
  options: Omit<AuthOptions, 'data'>;
  /** Without one, the demo calls the provider's userinfo endpoint. */
  apiUrl: string | undefined;
  mock: MockIssuer | undefined;
}

/** A real provider if the environment names one, and otherwise the mock issuer. */
export async function loadSettings(env: NodeJS.ProcessEnv, baseUrl: string): Promise<Settings> {
  const shared = {
    baseUrl,
    secret: env.SESSION_SECRET || randomBytes(32).toString('base64'),
    scopes: env.OIDC_SCOPES,
    refreshTokens: true,
    authorizationParams: Object.fromEntries(new URLSearchParams(env.OIDC_PARAMS)),
  };
  if (env.OIDC_ISSUER || env.OIDC_CLIENT_ID) {
    const client = {
      issuer: env.OIDC_ISSUER,
      clientId: env.OIDC_CLIENT_ID,
      clientSecret: env.OIDC_CLIENT_SECRET,
    };
    return { options: { ...shared, ...client, apis: env.API_URL }, apiUrl: env.API_URL, mock: undefined };
  }
  const mock = await startMockIssuer({ backchannelLogoutUri: `${baseUrl}/auth/backchannel-logout` });
  mock.setUser({ sub: 'alice', name: 'Alice Example', email: 'alice@example.com', groups: ['staff'] });
  return {
    options: { ...shared, ...mock.options, logout: { redirectUri: `${baseUrl}/` } },
    apiUrl: mock.apiUrl,
    mock,
  };
}
