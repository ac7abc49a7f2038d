import { expect, test } from 'vitest';
import { serve, times } from '../../support/http.js';
import { advance } from '../../support/time.js';
import { editJson, failure, watchRequests, world } from '../../support/world.js';

/** One server for two APIs, which answers with the token that it got. Tokens are named for what they were asked for. */
async function setUp(more = {}) {
  const { url } = await serve((req, res) =>
    req.url.endsWith('/away')
      ? res.writeHead(302, { location: '/orders/archive' }).end()
      : res.end(req.headers.authorization ?? 'none'),
  );
  const apis = [
    { url: `${url}/orders`, resource: 'urn:orders' },
    { url: `${url}/orders/archive`, scopes: 'archive' },
  ];
  const made = await world({ apis, ...more });
  const asked = {
    authorize: watchRequests(made.mock, 'authorize'),
    token: watchRequests(made.mock, 'token'),
  };
  made.mock.intercept('token', async (request, next) => {
    const form = new URLSearchParams(await request.text());
    const response = await next();
    const name = form.has('refresh_token') && (form.get('resource') ?? form.get('scope'));
    return name && response.ok ? Response.json({ ...(await response.json()), access_token: name }) : response;
  });
  const { session, cookie } = await made.signIn();
  const call = async (path, using = session) => (await using.fetch(url + path)).text();
  return { ...made, url, session, cookie, call, asked };
}

test('the sign-in asks for all APIs, and redeems its code for none of them', async () => {
  const { asked } = await setUp();
  const query = asked.authorize[0].url.searchParams;
  expect([query.getAll('resource'), query.get('scope')]).toEqual([
    ['urn:orders'],
    'openid profile email offline_access archive',
  ]);
  expect(asked.token[0].form.scope).toBe('openid profile email offline_access');
});

test('callers in three processes each get the token of the longest matching URL, and no token is reused', async () => {
  const { call, another, cookie, mock, session, url } = await setUp();
  const sessions = await times(3, () => another().getSession(cookie));
  for (let round = 1; round <= 2; round++) {
    const answers = await times(60, (i) => call(i % 2 ? '/orders/7' : '/orders/archive/7', sessions[i % 3]));
    expect(answers).toEqual(answers.map((_, i) => (i % 2 ? 'Bearer urn:orders' : 'Bearer archive')));
    expect(mock.calls).toMatchObject({ refresh: 2 * round, reuse: 0 });
    advance(3601);
  }
  expect((await session.accessToken(`${url}/orders`)).reveal()).toBe('urn:orders');
  expect([(await session.userinfo()).sub, (await another().getSession(cookie)).scopes]).toEqual([
    'alice',
    session.scopes,
  ]);
});

test('a token goes to no other path, not by a look-alike and not by a redirect', async () => {
  const { call } = await setUp();
  for (const path of ['/', '/orders-admin', '/orders/../admin'])
    expect((await failure(call(path))).code).toBe('untrusted_origin');
  expect(await call('/orders/away')).toBe('none');
});

test.each(['invalid_grant', 'invalid_scope', 'invalid_target'])(
  "one API's %s ends no session, and holds up no other API",
  async (error) => {
    const { call, mock, auth, cookie } = await setUp();
    mock.intercept('token', async (request, next) =>
      (await request.text()).includes('resource=') ? Response.json({ error }, { status: 400 }) : next(),
    );
    expect(await failure(call('/orders'))).toMatchObject({ code: 'provider_rejected', providerError: error });
    expect([await call('/orders/archive'), Boolean(await auth.getSession(cookie))]).toEqual([
      'Bearer archive',
      true,
    ]);
  },
);

test('a grant that is dead for all ends it', async () => {
  const { call, mock, auth, cookie } = await setUp();
  mock.revokeGrants();
  expect([(await failure(call('/orders'))).code, await auth.getSession(cookie)]).toEqual([
    'login_required',
    undefined,
  ]);
});

test('where each refresh kills the last token, two APIs stop taking turns, and the fix is named', async () => {
  const { mock, another, events } = await world();
  const urls = ['a', 'b'].map((name) => `${mock.options.issuer}api/${name}`);
  const auth = another({ apis: urls.map((url) => ({ url, audience: url })) });
  const session = await auth.getSession(await mock.signIn(auth));
  const outcomes = [];
  for (let i = 0; i < 40; i++)
    outcomes.push(
      await session.fetch(urls[i % 2]).then(
        ({ status }) => status,
        (error) => error,
      ),
    );
  expect(outcomes.slice(-2)).toMatchObject([
    { code: 'invalid_config', message: expect.stringContaining('"audience"') },
    200,
  ]);
  expect(mock.calls).toMatchObject({ refresh: 8, reuse: 0 });
  expect(events.filter(({ type }) => type === 'warning')).toMatchObject([{ code: 'api_tokens' }]);
});

test("a token that another API's refresh has killed is no sign of a ban", async () => {
  const { call, mock, auth, cookie } = await setUp({ session: { revalidateEvery: 60 } });
  mock.expireAccessTokens();
  const undo = editJson(mock, 'token', () => {
    undo();
    const once = mock.intercept('userinfo', (_request, next) => once() ?? call('/orders').then(next));
  });
  advance(61);
  expect(await auth.getSession(cookie)).toBeDefined();
});

test.each([
  [{ resource: 'urn:x' }],
  [{ url: 'https://api.example', scope: 'x' }],
  [{ url: 'http://api.example' }],
])('the entry %j is refused by name', async (entry) => {
  await expect(world({ apis: [entry] })).rejects.toThrow('"apis');
});
