import { hash, randomUUID } from 'node:crypto';
import { Browser } from '../../support/browser.js';
import { startMock } from '../../support/world.js';
import { hydraProvider } from './hydra.js';
import { signInAt } from './pages.js';

/** Never visited: every exchange stops before it. */
export const CALLBACK = 'http://localhost:3000/auth/callback';
export const BYE = 'http://localhost:3000/bye';
const VERIFIER = 'a-verifier-of-at-least-forty-three-characters';

const formOf = (fields) =>
  new URLSearchParams(Object.entries(fields).filter(([, value]) => value !== undefined));

/** One client and one browser that speak the protocol by hand, with no Lanyard between. */
function wire({ issuer, clientId, clientSecret }, signIn, introspect) {
  const at = (path, query = {}) => `${new URL(path, issuer)}?${formOf(query)}`;
  const browser = new Browser();

  async function post(path, form, headers = {}) {
    const body = formOf({ client_id: clientId, client_secret: clientSecret, ...form });
    const response = await fetch(new URL(path, issuer), { method: 'POST', body, headers });
    const text = await response.text();
    return { status: response.status, ...(text && JSON.parse(text)) };
  }

  /** Gives the callback's parameters, or `{ error: 'not sent back' }`, and whether the user was asked. */
  async function authorize(changes = {}) {
    const url = at('/oauth2/auth', {
      client_id: clientId,
      redirect_uri: CALLBACK,
      response_type: 'code',
      scope: 'openid offline_access',
      state: randomUUID(),
      nonce: 'the-nonce',
      code_challenge: hash('sha256', VERIFIER, 'base64url'),
      code_challenge_method: 'S256',
      ...changes,
    });
    const until = new URL(changes.redirect_uri ?? CALLBACK).pathname;
    const first = await browser.go(url, { until });
    const asked = first.text.includes('<form');
    const { next } = asked ? await signIn(browser, first.url, { until }) : first;
    if (!next) return { error: 'not sent back' };
    const { search, hash: fragment } = new URL(next);
    return { asked, ...Object.fromEntries(new URLSearchParams(search || fragment.slice(1))) };
  }

  const token = (form, headers?) => post('/oauth2/token', form, headers);
  const redeem = (code, changes = {}) =>
    token({
      grant_type: 'authorization_code',
      code,
      redirect_uri: CALLBACK,
      code_verifier: VERIFIER,
      ...changes,
    });

  return {
    clientId,
    clientSecret,
    authorize,
    token,
    redeem,
    introspect,
    tokens: async (changes?) => redeem((await authorize(changes)).code),
    refresh: (refresh_token, changes = {}) =>
      token({ grant_type: 'refresh_token', refresh_token, ...changes }),
    revoke: (text, changes = {}) => post('/oauth2/revoke', { token: text, ...changes }),
    userinfo: async (text) =>
      (await fetch(at('/userinfo'), { headers: { authorization: `Bearer ${text}` } })).status,
    logoutElsewhere: (query) => new Browser().go(at('/oauth2/sessions/logout', query)),
    /** Gives the parameters with which the browser is sent back to the app, if it is. */
    async logout(query) {
      const { next } = await browser.go(at('/oauth2/sessions/logout', query), { until: '/bye' });
      return next ? Object.fromEntries(new URL(next).searchParams) : 'not sent back';
    },
  };
}

const postJson = async (url, form, headers = {}) =>
  (await fetch(url, { method: 'POST', body: formOf(form), headers })).json();

export async function wireToMock() {
  const { options } = await startMock({
    profile: 'eurofurence',
    redirectUris: [CALLBACK],
    postLogoutRedirectUris: [BYE],
  });
  const headers = { authorization: `Bearer ${options.clientSecret}` };
  return wire(
    options,
    (browser, url, settings) => browser.signIn(url, 'alice', settings),
    (token) =>
      postJson(`${options.issuer}api/v2/introspect`, { token, client_id: options.clientId }, headers),
  );
}

export async function wireToHydra() {
  const hydra = hydraProvider();
  const user = await hydra.addUser();
  const client = await hydra.addClient({
    native: {
      token_endpoint_auth_method: 'client_secret_post',
      redirect_uris: [CALLBACK],
      post_logout_redirect_uris: [BYE],
    },
  });
  return wire(
    client,
    (browser, url, settings) => signInAt(browser, url, user, settings),
    (token) => postJson(client.endpoints.introspection_endpoint, { token }),
  );
}
