import { describe, expect, test, vi } from 'vitest';
import { plain } from '../../support/browser.js';
import { times } from '../../support/http.js';
import { advance } from '../../support/time.js';
import {
  BASE_URL,
  browserFor,
  down,
  editJson,
  faultyStore,
  queueingOutage,
  signedIn,
  world,
} from '../../support/world.js';

const edited = (url, edit) => {
  const copy = new URL(url);
  edit(copy.searchParams);
  return copy.href;
};

describe('starting', () => {
  test('asks for a code with PKCE, state and nonce, and writes nothing to the store', async () => {
    const store = faultyStore();
    store.before = down;
    const { browser, login } = await world({ store, scopes: ['email'] });
    const [first, second] = await times(2, async () =>
      Object.fromEntries(new URL((await browser.request(login)).next).searchParams),
    );
    const random = expect.stringMatching(/^[\w-]{43}$/);
    expect(first).toEqual({
      client_id: 'mock-client',
      response_type: 'code',
      redirect_uri: `${BASE_URL}/auth/callback`,
      scope: 'openid email',
      code_challenge_method: 'S256',
      code_challenge: random,
      state: random,
      nonce: random,
    });
    for (const name of ['state', 'nonce', 'code_challenge']) expect(second[name]).not.toBe(first[name]);
  });

  test.each([
    { 'sec-purpose': 'prefetch;prerender' },
    { purpose: 'prefetch' },
    { 'next-router-prefetch': '1' },
  ])('a prefetch with %o starts nothing', async (headers) => {
    const { browser, login } = await world();
    expect(await browser.request(login, { headers })).toMatchObject({ status: 401, next: undefined });
    expect(browser.cookies(BASE_URL)).toBe('');
  });

  test.each([0, 1000])(
    '100 abandoned sign-ins, with a returnTo of %i, leave at most 5 cookies and 3 KiB',
    async (length) => {
      const { browser, login } = await world();
      for (let i = 0; i < 100; i++) await browser.request(`${login}?returnTo=/${'x'.repeat(length)}`);
      expect(browser.cookies(BASE_URL).length).toBeLessThanOrEqual(3072);
      expect(browser.cookies(BASE_URL).split('; ')).toHaveLength(length ? 1 : 5);
      expect((await browser.signIn(login)).text).toBe('alice');
    },
  );

  test('the oldest attempt is the one that is dropped', async () => {
    const { browser, login } = await world();
    const links = [];
    for (let i = 0; i < 6; i++) links.push(await browser.callbackUrl(login));
    expect((await browser.go(links[0])).status).toBe(400);
    expect((await browser.go(links[1])).text).toBe('alice');
  });
});

describe('finishing', () => {
  test('sets one opaque __Host- cookie and clears the attempt', async () => {
    const { browser, login, events } = await world();
    const page = await browser.request(await browser.callbackUrl(login));
    expect(page.headers.getSetCookie()[0]).toMatch(
      /^__Host-lanyard=[\w-]{43}; Max-Age=2592000; Path=\/; HttpOnly; Secure; SameSite=Lax$/,
    );
    expect(page.headers.get('cache-control')).toBe('no-store');
    expect(browser.cookies(BASE_URL)).toMatch(/^__Host-lanyard=[\w-]+$/);
    expect(events).toEqual([
      { type: 'login', sub: 'alice', sessionId: expect.any(String), duration: expect.any(Number) },
    ]);
  });

  test('two tabs both finish, each at its own page', async () => {
    const { browser, login, auth } = await world();
    const first = await browser.callbackUrl(`${login}?returnTo=/one`);
    const second = await browser.callbackUrl(`${login}?returnTo=/two`);
    expect(await browser.go(second)).toMatchObject({ url: `${BASE_URL}/two`, text: 'alice' });
    expect(await browser.go(first)).toMatchObject({ url: `${BASE_URL}/one`, text: 'alice' });
    expect(await auth.sessions.list('alice')).toHaveLength(1);
  });

  test('the back button shows no error and redeems nothing', async () => {
    const { browser, login, mock } = await world();
    const link = await browser.callbackUrl(login);
    await browser.go(link);
    advance(3600);
    expect(await browser.go(link)).toMatchObject({ status: 200, text: 'alice' });
    expect(mock.calls.code).toBe(1);
  });

  test('a callback that is sent twice at once redeems once, and both answers sign in', async () => {
    const { browser, login, mock, auth } = await world();
    const link = await browser.callbackUrl(login);
    mock.delay('token', 0.2);
    const headers = { cookie: browser.cookies(BASE_URL) };
    const answers = await times(2, () => auth.handle(new Request(link, { headers })));
    const [first, second] = answers.map((answer) => answer.headers.getSetCookie()[0]);
    expect(first).toBe(second);
    expect((await auth.getSession(first)).user.sub).toBe('alice');
    expect(mock.calls.code).toBe(1);
  });

  test('a later replay of link and attempt cookie earns no session', async () => {
    const { browser, login, mock, auth } = await world();
    const link = await browser.callbackUrl(login);
    const headers = { cookie: browser.cookies(BASE_URL) };
    await browser.go(link);
    const replay = await auth.handle(new Request(link, { headers }));
    expect(replay.headers.getSetCookie().join()).not.toContain('__Host-lanyard=');
    await auth.sessions.endAll('alice');
    expect((await auth.handle(new Request(link, { headers }))).status).toBe(400);
    expect(mock.calls.code).toBe(1);
  });

  test('signing in again ends the session that it replaces', async () => {
    const { browser, login, auth, events } = await world();
    await browser.signIn(login);
    const old = browser.cookies(BASE_URL);
    await browser.signIn(login);
    expect(browser.cookies(BASE_URL)).not.toBe(old);
    expect(await auth.getSession(old)).toBeUndefined();
    expect(events).toContainEqual(expect.objectContaining({ type: 'logout', reason: 'replaced' }));
  });

  test('a planted session cookie is not adopted', async () => {
    const { browser, login, auth } = await world();
    const planted = `__Host-lanyard=${'a'.repeat(43)}`;
    browser.jar.setCookieSync(`${planted}; Secure; Path=/`, BASE_URL);
    expect((await browser.signIn(login)).text).toBe('alice');
    expect(await auth.getSession(planted)).toBeUndefined();
  });

  test.each(['store', 'key set'])('an outage of the %s spends no code, so a reload works', async (what) => {
    const store = faultyStore();
    const { browser, login, mock } = await world({ store });
    const link = await browser.callbackUrl(login);
    const recover = what === 'store' ? queueingOutage(store) : mock.fail('jwks');
    const page = await browser.go(link);
    expect([page.status, page.headers.getSetCookie(), mock.calls.token]).toEqual([503, [], 0]);
    await recover();
    advance(5);
    expect((await browser.go(link)).text).toBe('alice');
  });

  test('a code whose answer was lost is not sent again', async () => {
    const { browser, login, mock } = await world();
    const link = await browser.callbackUrl(login);
    const undo = editJson(mock, 'token', down);
    expect((await browser.go(link)).status).toBe(503);
    undo();
    expect((await browser.go(link)).status).toBe(400);
    expect(mock.calls.code).toBe(1);
  });
});

describe('a callback is refused', () => {
  test.each([
    ['a wrong state', '"state" check', (query) => query.set('state', 'a'.repeat(43))],
    ['no state', '"state" check', (query) => query.delete('state')],
    ['two states', '"state" check', (query) => query.append('state', query.get('state'))],
    ['a wrong iss', '"iss" check', (query) => query.set('iss', 'https://other.example/')],
    ['no iss, where the provider promises one', '"iss" check', (query) => query.delete('iss')],
    ['no code', '"code"', (query) => query.delete('code')],
    ['two codes', '"code"', (query) => query.append('code', 'x')],
  ])('with %s', async (_name, message, edit) => {
    const { browser, login, mock } = await world();
    const page = await browser.go(edited(await browser.callbackUrl(login), edit));
    expect(page.status).toBe(400);
    expect(plain(page)).toContain(message);
    expect(mock.calls.token).toBe(0);
  });

  test('in another browser, which stays who it was', async () => {
    const { browser, login, auth, mock } = await world();
    const link = await browser.callbackUrl(login, 'bob');
    const victim = browserFor(auth);
    await victim.request(login);
    expect(plain(await victim.go(link))).toContain('"state" check');
    await victim.signIn(login, 'alice');
    expect((await victim.go(link)).text).toBe('alice');
    expect(mock.calls.code).toBe(1);
  });

  test("with another sign-in's code, by PKCE", async () => {
    const { browser, login, auth } = await world();
    const stolen = new URL(await browserFor(auth).callbackUrl(login, 'bob')).searchParams.get('code');
    const page = await browser.go(
      edited(await browser.callbackUrl(login), (query) => query.set('code', stolen)),
    );
    expect(plain(page)).toContain('refused the code (invalid_grant)');
  });

  test('after 10 minutes, whatever the browser does with the cookie', async () => {
    const { browser, login, auth, mock } = await world();
    const link = await browser.callbackUrl(login);
    const headers = { cookie: browser.cookies(BASE_URL) };
    advance(601);
    expect((await auth.handle(new Request(link, { headers }))).headers.get('location')).toContain(
      '/oauth2/auth?',
    );
    expect(mock.calls.token).toBe(0);
  });
});

describe('the error page', () => {
  test('of a refused consent has a link to try again, which leads to the same page', async () => {
    const { browser, login } = await world();
    const page = await browser.submit(await browser.go(`${login}?returnTo=/cart`), { deny: '1' });
    expect(page.status).toBe(400);
    expect(plain(page)).toContain('access_denied');
    const again = /<a href="([^"]*)">Try again/.exec(page.text)[1];
    expect(await browser.signIn(again)).toMatchObject({ url: `${BASE_URL}/cart`, text: 'alice' });
  });

  test("keeps the provider's text as text", async () => {
    const { browser, login } = await world();
    const link = edited(await browser.callbackUrl(login), (query) => {
      query.set('error', '"><img src=x>');
      query.set('error_description', '<script>alert(1)</script>');
    });
    const page = await browser.go(link);
    expect(page.text).not.toMatch(/<script|<img/);
    expect(plain(page)).toContain('<script>alert(1)</script>');
    expect(page.headers.get('content-security-policy')).toContain("default-src 'none'");
  });

  test('keeps internal addresses to the operator in production', async () => {
    const { browser, login, mock, events } = await world();
    mock.fail('discovery');
    vi.stubEnv('NODE_ENV', 'production');
    expect((await browser.go(login)).text).not.toContain('127.0.0.1');
    expect(events.at(-1).error.message).toContain('127.0.0.1');
  });

  test('is replaced by onError', async () => {
    const { browser } = await world({ onError: (error) => new Response(error.code, { status: 418 }) });
    expect(await browser.go(`${BASE_URL}/auth/callback`)).toMatchObject({
      status: 418,
      text: 'login_failed',
    });
  });
});

describe('onLogin', () => {
  test('sees the user before the session exists', async () => {
    const seen = [];
    const { signIn, auth } = await world({
      onLogin: async ({ user, scopes }) =>
        void seen.push(user.email, scopes, await auth.sessions.list(user.sub)),
    });
    await signIn();
    expect(seen).toEqual(['alice@example.com', ['openid', 'profile', 'email', 'offline_access'], []]);
  });

  test.each([() => false, () => null, () => 0, () => Promise.reject(new Error('private detail'))])(
    'refuses by %s',
    async (onLogin) => {
      const { browser, login, auth, mock } = await world({ onLogin });
      const page = await browser.signIn(login);
      expect(page.status).toBe(400);
      expect(page.text).not.toContain('private detail');
      await auth.close();
      expect([await auth.sessions.list('alice'), mock.calls.revoke]).toEqual([[], 1]);
    },
  );
});

describe('returnTo', () => {
  const land = async (returnTo) => {
    const { browser, login } = await world();
    return (await browser.request(await browser.callbackUrl(`${login}?${new URLSearchParams({ returnTo })}`)))
      .next;
  };

  test.each([
    'https://evil.example/',
    '//evil.example',
    '/\\evil.example',
    '\\\\evil.example',
    '/\t/evil.example',
    ' //evil.example',
    '/.//evil.example',
    'https://shop.example//evil.example',
    'https://shop.example.evil.example',
    'https://shop.example@evil.example',
    'https://user@shop.example/',
    'http://shop.example/',
    'https://shop.example:444/',
    'blob:https://shop.example/x',
    'javascript:alert(1)',
    '/auth/login',
    `/${'x'.repeat(1024)}`,
    `/${'é'.repeat(500)}`,
  ])('%j falls back to the base URL', async (returnTo) => {
    expect(await land(returnTo)).toBe(`${BASE_URL}/`);
  });

  test.each([
    ['/orders?page=2#top', '/orders?page=2#top'],
    ['https://shop.example/cart', '/cart'],
    ['/café\r\nx: y', '/caf%C3%A9x:%20y'],
  ])('%j is kept', async (returnTo, path) => {
    expect(await land(returnTo)).toBe(BASE_URL + path);
  });
});

test('garbled cookies are anonymous, and do not stand in the way of a sign-in', async () => {
  const { auth, cookie, login } = await signedIn();
  const attempt = '__Host-lanyard.login.abcdefgh=1.%%%; __Host-lanyard.login.a b=x';
  for (const header of [
    '',
    '=',
    ';;;',
    '__Host-lanyard=%E0%A4%A',
    cookie.slice(0, -1),
    `${cookie}x`,
    attempt,
    undefined,
  ]) {
    expect(await auth.getSession(header)).toBeUndefined();
  }
  expect((await auth.getSession(`broken; a=%zz; ${cookie}`)).user.sub).toBe('alice');
  expect((await auth.handle(new Request(login, { headers: { cookie: attempt } }))).status).toBe(302);
});

test('routes can be renamed, take only their own methods, and leave other paths alone', async () => {
  const { auth, mock } = await world({
    routes: { login: '/in', callback: '/oidc/back' },
    session: { cookieName: 'shop' },
  });
  expect(await mock.signIn(auth)).toMatch(/^__Host-shop=/);
  expect(await auth.handle(new Request(`${BASE_URL}/auth/login`))).toBeUndefined();
  const answer = await auth.handle(new Request(`${BASE_URL}/auth/logout`));
  expect([answer.status, answer.headers.get('allow')]).toEqual([405, 'POST']);
});

test('the callback sends no Referer with the code, on success or on failure', async () => {
  const { browser, login } = await world();
  const link = await browser.callbackUrl(login);
  const policy = async (url) => (await browser.request(url)).headers.get('referrer-policy');
  expect([await policy(`${link}&error=x`), await policy(link)]).toEqual(['strict-origin', 'no-referrer']);
});
