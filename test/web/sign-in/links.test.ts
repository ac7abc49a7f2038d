import { describe, expect, test } from 'vitest';
import { plain } from '../../support/browser.js';
import { advance } from '../../support/time.js';
import { BASE_URL, browserFor, editJson, SCOPES, watchRequests, world } from '../../support/world.js';

const askedAt = async (browser, url) =>
  Object.fromEntries(new URL((await browser.request(url)).next).searchParams);

describe('a plain query', () => {
  test('passes on hints, some prompts and the names in loginParams', async () => {
    const { browser, login } = await world({ loginParams: ['kc_idp_hint'] });
    const query = {
      prompt: 'create',
      login_hint: 'x',
      ui_locales: 'de en',
      screen_hint: 'signup',
      kc_idp_hint: 'sso',
    };
    expect(await askedAt(browser, `${login}?${new URLSearchParams(query)}`)).toMatchObject(query);
  });

  test('sets nothing that matters, and overrides no option', async () => {
    const { browser, login } = await world({ authorizationParams: { ui_locales: 'fr' } });
    const query =
      'scope=admin&audience=a&resource=r&max_age=9&acr_values=low&prompt=none&other=x&ui_locales=de&wishes=x';
    const { state, nonce, code_challenge, ...asked } = await askedAt(browser, `${login}?${query}`);
    expect(asked).toEqual({
      client_id: 'mock-client',
      response_type: 'code',
      redirect_uri: `${BASE_URL}/auth/callback`,
      scope: SCOPES.join(' '),
      code_challenge_method: 'S256',
      ui_locales: 'fr',
    });
  });

  test.each(['scope', 'audience', 'resource', 'max_age', 'acr_values', 'prompt', 'redirect_uri'])(
    'cannot be given %s by loginParams',
    async (name) => {
      await expect(world({ loginParams: [name] })).rejects.toThrow('"loginParams.0"');
    },
  );

  test('that is too long is named, and the link on the page works', async () => {
    const { browser, login } = await world();
    const page = await browser.go(`${login}?login_hint=${'x'.repeat(2000)}`);
    expect([page.status, page.text]).toEqual([400, expect.stringContaining('1 KiB')]);
    expect((await browser.signIn(/href="([^"]*)"/.exec(plain(page))[1])).text).toBe('alice');
  });

  test('creates an account on the mock', async () => {
    const { browser, login } = await world();
    expect((await browser.submit(await browser.go(`${login}?prompt=create`), { create: 'dana' })).text).toBe(
      'dana',
    );
  });
});

describe('auth.loginUrl', () => {
  test('seals what it asks for, which then overrides the options and is checked', async () => {
    const { auth, browser, mock } = await world({ authorizationParams: { ui_locales: 'fr' } });
    const url = auth.loginUrl({
      returnTo: '/cart',
      params: { ui_locales: 'de', acr_values: 'gold' },
      scopes: 'orders',
    });
    expect(url).not.toMatch(/gold|orders/);
    expect(await askedAt(browser, url)).toMatchObject({
      ui_locales: 'de',
      acr_values: 'gold',
      scope: `${SCOPES.join(' ')} orders`,
    });
    expect(await browser.signIn(url)).toMatchObject({ url: `${BASE_URL}/cart`, text: 'alice' });
    const weaker = new URL((await browser.request(url)).next);
    weaker.searchParams.delete('acr_values');
    const form = await browser.request(weaker, {
      method: 'POST',
      body: new URLSearchParams({ sub: 'alice' }),
    });
    expect([plain(await browser.go(form.next)), mock.calls.code]).toEqual([
      expect.stringContaining('"acr" check'),
      2,
    ]);
  });

  test.each([
    ['"params.scope"', { params: { scope: 'x' } }],
    ['"returnTo"', { returnto: '/' }],
    ['1 KiB', { params: { claims: 'x'.repeat(1024) } }],
    ['no provider named "staff"', { provider: 'staff' }],
  ])('names %s', async (named, options) => {
    const { auth } = await world();
    expect(() => auth.loginUrl(options)).toThrow(named);
  });

  test('adds scopes to those of the session, for the same user only', async () => {
    const { auth, browser, login } = await world();
    const scopesNow = async () => (await auth.getSession(browser.cookies(BASE_URL))).scopes;
    for (const url of [login, auth.loginUrl({ scopes: 'a' }), auth.loginUrl({ scopes: 'b' })])
      await browser.signIn(url);
    expect(await scopesNow()).toEqual([...SCOPES, 'a', 'b']);
    const page = await browser.signIn(auth.loginUrl({ scopes: 'c', params: { prompt: 'login' } }), 'bob');
    expect([page.status, await scopesNow()]).toEqual([400, [...SCOPES, 'a', 'b']]);
    await browser.signIn(`${login}?prompt=select_account`, 'bob');
    expect(await scopesNow()).toEqual(SCOPES);
  });
});

describe('a silent sign-in', () => {
  async function setUp(options = {}) {
    const made = await world(options);
    const silently = () => made.browser.go(made.auth.loginUrl({ silent: true, returnTo: '/news' }));
    const signInAtProvider = () => made.browser.callbackUrl(made.login);
    return { ...made, silently, signInAtProvider };
  }
  const landed = (text) => ({ status: 200, url: `${BASE_URL}/news`, text });

  test('signs in whom the provider knows', async () => {
    const { silently, signInAtProvider, mock } = await setUp();
    await signInAtProvider();
    const requests = watchRequests(mock, 'authorize');
    expect(await silently()).toMatchObject(landed('alice'));
    expect(requests.map(({ url }) => url.searchParams.get('prompt'))).toEqual(['none']);
  });

  test('comes back anonymous with no error, and is tried once', async () => {
    const { silently, mock, events } = await setUp();
    expect([await silently(), await silently()]).toMatchObject([landed('anonymous'), landed('anonymous')]);
    expect([mock.calls.authorize, events]).toEqual([1, []]);
  });

  test.each([
    ['the provider is down', {}, (mock) => mock.fail('token')],
    ['onLogin refuses', { onLogin: () => false }, () => {}],
  ])('comes back anonymous when %s, and tells the operator', async (_name, options, spoil) => {
    const { silently, signInAtProvider, mock, events } = await setUp(options);
    await signInAtProvider();
    spoil(mock);
    expect([await silently(), events.at(-1)]).toMatchObject([landed('anonymous'), { type: 'login_failed' }]);
  });

  test('does nothing just after a logout', async () => {
    const { silently, browser, login } = await setUp({ logout: { atProvider: false } });
    await browser.signIn(login);
    await browser.go(`${BASE_URL}/auth/logout`, { method: 'POST' });
    expect(await silently()).toMatchObject(landed('anonymous'));
    advance(601);
    expect(await silently()).toMatchObject(landed('alice'));
  });
});

describe.each(['select_account', 'create'])('prompt=%s shows the form', (prompt) => {
  test.each([
    ['refuses it, as Hydra does', { profile: 'eurofurence' }, undefined, [prompt, 'login']],
    ['lists its values without it, as Keycloak does', {}, ['none', 'login', 'consent'], ['login']],
  ])('at a provider that %s', async (_name, mockOptions, listed, asked) => {
    const { auth, mock, login } = await world({}, mockOptions);
    editJson(mock, 'discovery', { prompt_values_supported: listed });
    const browser = browserFor(auth);
    await browser.signIn(login);
    const requests = watchRequests(mock, 'authorize');
    const form = await browser.go(`${login}?prompt=${prompt}&returnTo=/cart&login_hint=bob`);
    expect(requests.map(({ url }) => url.searchParams.get('prompt'))).toEqual(asked);
    expect(form.text).toContain('login_hint=bob');
    expect(await browser.submit(form, { sub: 'bob' })).toMatchObject({
      url: `${BASE_URL}/cart`,
      text: 'bob',
    });
  });
});
