import { exportJWK, generateKeyPair } from 'jose';
import { createAuth, memoryStore } from 'lanyard-oidc';
import Provider from 'oidc-provider';
import { serve } from './http.js';
import { BASE_URL, browserFor, SCOPES, SECRET } from './world.js';

export const API = 'https://api.example';
const signingKey = await exportJWK((await generateKeyPair('RS256', { extractable: true })).privateKey);

/** npm's oidc-provider, with opaque tokens and rotation on, and an app on it. */
export async function realWorld({ client = {}, features = {}, config = {}, options = {} } = {}) {
  const { server, url: issuer } = await serve();
  const baseUrl = options.baseUrl ?? BASE_URL;
  const credentials = { clientId: 'shop', clientSecret: 'shop-secret_with.odd~chars:+/ &=%' };
  const provider = new Provider(issuer, {
    clients: [
      {
        client_id: credentials.clientId,
        client_secret: credentials.clientSecret,
        token_endpoint_auth_method: 'client_secret_post',
        redirect_uris: [`${baseUrl}/auth/callback`],
        post_logout_redirect_uris: [`${baseUrl}/bye`],
        grant_types: ['authorization_code', 'refresh_token', 'client_credentials'],
        ...client,
      },
    ],
    jwks: { keys: [signingKey] },
    cookies: { keys: ['a key for tests'] },
    claims: { openid: ['sub'], profile: ['name'], email: ['email'] },
    findAccount: (_context, sub) => ({
      accountId: sub,
      claims: () => ({ sub, name: 'Real Name', email: `${sub}@example.com` }),
    }),
    rotateRefreshToken: true,
    ttl: {
      AccessToken: 600,
      ClientCredentials: 600,
      IdToken: 600,
      RefreshToken: 3600,
      Grant: 3600,
      Session: 3600,
      Interaction: 600,
    },
    features: {
      introspection: { enabled: true, allowedPolicy: () => true },
      revocation: { enabled: true, allowedPolicy: () => true },
      clientCredentials: { enabled: true },
      backchannelLogout: { enabled: true },
      ...features,
    },
    ...config,
  });
  const grants = [];
  const errors = [];
  provider.on('grant.success', (context) => grants.push(context.oidc.params.grant_type));
  provider.on('grant.error', (_context, error) => errors.push(error.error));
  server.on('request', provider.callback());

  const events = [];
  const all = {
    issuer,
    ...credentials,
    baseUrl,
    secret: SECRET,
    scopes: SCOPES,
    authorizationParams: { prompt: 'consent' },
    store: memoryStore(),
    onEvent: (event) => events.push(event),
    ...options,
  };
  const auth = createAuth(all);
  const browser = browserFor(auth, baseUrl);

  /** Fills in the provider's own login and consent forms. */
  const answerForms = async (first, using = browser) => {
    let page = first;
    while (page.text.includes('name="prompt"'))
      page = await using.submit(page, { login: 'carol', password: 'any' });
    return page;
  };
  const signIn = async () => {
    const page = await answerForms(await browser.go(`${baseUrl}/auth/login`));
    const cookie = browser.cookies(baseUrl);
    return { page, cookie, session: await auth.getSession(cookie) };
  };
  const kill = async (session) =>
    (await provider.AccessToken.find((await session.accessToken()).reveal())).destroy();
  return { issuer, provider, auth, options: all, browser, events, grants, errors, signIn, answerForms, kill };
}
