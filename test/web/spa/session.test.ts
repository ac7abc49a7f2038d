import { decodeJwt } from 'jose';
import { lanyard, requireUser } from 'lanyard-oidc/fetch';
import { describe, expect, test } from 'vitest';
import { advance } from '../../support/time.js';
import {
  BASE_URL,
  down,
  editIdToken,
  faultyStore,
  signedIn,
  watchTokens,
  world,
} from '../../support/world.js';

const ask = (auth, headers = {}) => auth.handle(new Request(`${BASE_URL}/auth/session`, { headers }));
const returnTo = (loginUrl) => new URL(loginUrl).searchParams.get('returnTo');

describe('/auth/session', () => {
  test('says who is signed in, with no token, sid or nonce', async () => {
    const { mock, auth, signIn } = await world({ spa: {}, roles: (user) => user.groups });
    const issued = watchTokens(mock);
    const _claim_sources = { hr: { endpoint: 'https://hr.example', access_token: 'for-claims' } };
    editIdToken(mock, { session_state: 'at-keycloak', jti: 'one-token', _claim_sources });
    const { cookie, session } = await signIn({ sub: 'carol', name: 'Carol', groups: ['staff'] });
    const response = await ask(auth, { cookie });
    const text = await response.text();
    expect([response.status, response.headers.get('cache-control')]).toEqual([200, 'no-store']);
    expect(JSON.parse(text)).toEqual({
      user: expect.objectContaining({ sub: 'carol', name: 'Carol' }),
      roles: ['staff'],
      expiresAt: expect.stringMatching(/Z$/),
    });
    // Each read works it out from the time left, so two may differ by a millisecond.
    expect(Date.parse(JSON.parse(text).expiresAt)).toBeCloseTo(+session.expiresAt, -2);
    const [{ access_token, refresh_token, id_token }] = issued;
    const { sid, nonce } = decodeJwt(id_token);
    const secrets = [
      access_token,
      refresh_token,
      id_token,
      sid,
      nonce,
      'at-keycloak',
      'one-token',
      'for-claims',
    ];
    for (const secret of secrets) {
      expect(secret).toEqual(expect.any(String));
      expect(text).not.toContain(secret);
    }
  });

  test('answers 401 with a loginUrl that leads back to the page, if that is ours', async () => {
    const { auth } = await world({ spa: {} });
    const response = await ask(auth, { referer: `${BASE_URL}/cart?step=2`, accept: 'text/html' });
    const { error, loginUrl } = await response.json();
    expect([response.status, error, returnTo(loginUrl)]).toEqual([401, 'login_required', '/cart?step=2']);
    const foreign = await ask(auth, { referer: 'https://other.example/cart' });
    expect(returnTo((await foreign.json()).loginUrl)).toBe('/');
  });

  test('asking is not activity', async () => {
    const { auth, cookie } = await signedIn({ spa: {}, session: { idleTimeout: 1000 } });
    const statuses = [];
    for (let i = 0; i < 3; i++) {
      advance(400);
      statuses.push((await ask(auth, { cookie })).status);
    }
    expect(statuses).toEqual([200, 200, 401]);
  });

  test('a store that is down is 503, not 401', async () => {
    const { auth, cookie, store } = await signedIn({ spa: {}, store: faultyStore() });
    store.before = down;
    const response = await ask(auth, { cookie });
    expect([response.status, (await response.json()).error]).toEqual([503, 'store_unavailable']);
  });

  test('is not served without spa, takes only GET, and can be renamed', async () => {
    const { auth, another, cookie } = await signedIn();
    expect(await ask(auth, { cookie })).toBeUndefined();
    const renamed = another({ spa: {}, routes: { session: '/me' } });
    const status = async (method) =>
      (await renamed.handle(new Request(`${BASE_URL}/me`, { method, headers: { cookie } }))).status;
    expect([await status('GET'), await status('POST'), await ask(renamed)]).toEqual([200, 405, undefined]);
  });
});

describe('logout', () => {
  const SCRIPT = { origin: BASE_URL, accept: '*/*', 'sec-fetch-mode': 'cors', 'sec-fetch-dest': 'empty' };
  const FORM = { origin: BASE_URL, accept: 'text/html', 'sec-fetch-mode': 'navigate' };

  test("a script is told where to go, and that ends the provider's session", async () => {
    const { browser, login, auth } = await world({ spa: {} });
    await browser.signIn(login);
    const cookie = browser.cookies(BASE_URL);
    const out = await browser.request(`${BASE_URL}/auth/logout`, { method: 'POST', headers: SCRIPT });
    expect([out.status, out.next, out.headers.get('hx-redirect')]).toEqual([200, undefined, null]);
    expect([browser.cookies(BASE_URL), await auth.getSession(cookie)]).toEqual(['', undefined]);
    await browser.go(JSON.parse(out.text).logoutUrl);
    expect((await browser.go(login)).text).toContain('Choose a test user');
  });

  test.each([
    ['a form, with spa', { spa: {} }, FORM],
    ['a script, without spa', {}, SCRIPT],
  ])('%s, is redirected', async (_name, options, headers) => {
    const { post, cookie } = await signedIn(options);
    expect((await post('logout', { headers: { ...headers, cookie } })).status).toBe(303);
  });

  test('a script that fails gets JSON, and keeps its cookie', async () => {
    const { post, cookie, store } = await signedIn({ spa: {}, store: faultyStore() });
    store.before = down;
    const response = await post('logout', { headers: { ...SCRIPT, cookie } });
    expect([response.status, response.headers.getSetCookie()]).toEqual([503, []]);
    expect((await response.json()).error).toBe('store_unavailable');
  });
});

describe.each([
  ['with', { spa: {} }],
  ['without', {}],
])('htmx %s spa', (_name, options) => {
  const HTMX = { 'hx-request': 'true', 'hx-current-url': `${BASE_URL}/cart`, accept: 'text/html' };

  test('a logout gets HX-Redirect', async () => {
    const { post, cookie, auth, mock } = await signedIn(options);
    const { status, headers } = await post('logout', { headers: { ...HTMX, origin: BASE_URL, cookie } });
    expect([status, headers.get('location'), await auth.getSession(cookie)]).toEqual([200, null, undefined]);
    expect(headers.get('hx-redirect')).toContain(mock.options.issuer);
  });

  test.each([
    ['a fragment', {}, '/cart'],
    ['a boosted link', { 'hx-boosted': 'true' }, '/orders?page=2'],
  ])('a 401 for %s gets HX-Redirect, and comes back to a whole page', async (_what, more, page) => {
    const { auth } = await world(options);
    const app = lanyard(
      auth,
      requireUser(() => new Response('open')),
    );
    const response = await app(new Request(`${BASE_URL}/orders?page=2`, { headers: { ...HTMX, ...more } }));
    expect([response.status, returnTo(response.headers.get('hx-redirect'))]).toEqual([401, page]);
  });
});
