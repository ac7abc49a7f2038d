import { createAuth, memoryStore } from 'lanyard-oidc';
import { describe, expect, test } from 'vitest';
import { callApi } from '../profiles/app.js';
import { API, CLIENT_ID, imitate, LIFETIME } from '../profiles/imitation-server.js';
import { aadsts, entra, ORDERS } from '../profiles/imitations/entra.js';
import { Browser } from '../support/browser.js';
import { narrowingProvider } from '../support/narrowing.js';
import { buildRelease, hasRelease, SECOND_RELEASE } from '../support/released.js';
import { advance } from '../support/time.js';
import { BASE_URL, SECRET, world } from '../support/world.js';

const released = hasRelease ? await import(`${await buildRelease(SECOND_RELEASE)}/dist/index.js`) : {};

/** The imitation answers in this process: nothing goes to the network. */
function onEntra(imitation = entra) {
  const provider = imitate(imitation);
  const options = {
    issuer: entra.issuer,
    clientId: CLIENT_ID,
    clientSecret: provider.secret,
    fetch: provider.fetch,
    onEvent: () => {},
    baseUrl: BASE_URL,
    secret: SECRET,
    store: memoryStore(),
    scopes: 'openid profile offline_access',
    apis: [API],
  };
  async function signIn(auth, link = {}) {
    const browser = new Browser(async (request) =>
      new URL(request.url).origin === BASE_URL
        ? ((await auth.handle(request)) ?? new Response('Home'))
        : provider.fetch(request),
    );
    expect((await browser.go(new URL(auth.loginUrl(link), BASE_URL).href)).text).toBe('Home');
    return browser.cookies(BASE_URL);
  }
  return { options, signIn };
}

/** Refuses a scope that the user has not agreed to. */
const refuseToken = (context) =>
  context.scopes.some((scope) => !context.grant.scopes.includes(scope))
    ? aadsts('invalid_grant', 65001, 'The user or administrator has not consented to use the application.')
    : entra.refuseToken(context);

describe.skipIf(!hasRelease).each([
  ['the last release', released.createAuth],
  ['this version', createAuth],
])('on Entra ID, a session of the last release that %s refreshes', (_name, create) => {
  test('keeps the API that its sign-in link asked for', async () => {
    const { options, signIn } = onEntra();
    const cookie = await signIn(released.createAuth(options), { scopes: 'api://orders/use' });
    const session = await create(options).getSession(cookie);
    expect((await callApi(session)).aud).toBe(ORDERS);
    advance(LIFETIME);
    expect((await callApi(session)).aud).toBe(ORDERS);
  });

  test.each(['Calendars.Read', 'email'])('does not end because the app has since added %s', async (added) => {
    const { options, signIn } = onEntra({ ...entra, refuseToken });
    const cookie = await signIn(released.createAuth(options));
    const auth = create({ ...options, scopes: `${options.scopes} ${added}` });
    const session = await auth.getSession(cookie);
    advance(LIFETIME);
    await session.fetch(API).catch(() => {});
    expect(await auth.getSession(cookie)).toBeDefined();
  });
});

test.skipIf(!hasRelease)(
  "on Entra ID, an added scope gives no older session's plain API the token of another",
  async () => {
    const { options, signIn } = onEntra({ ...entra, refuseToken });
    options.apis = [`${API}/partner`, { url: `${API}/orders`, scopes: 'api://orders/use' }];
    const cookie = await signIn(released.createAuth(options));
    const session = await createAuth({ ...options, scopes: `${options.scopes} email` }).getSession(cookie);
    advance(LIFETIME);
    expect((await callApi(session, '/partner')).aud).not.toBe(ORDERS);
  },
);

test("on Entra ID, a link that names an API's scope does not give that API's token to a plain API", async () => {
  const { options, signIn } = onEntra();
  const auth = createAuth({
    ...options,
    apis: [`${API}/partner`, { url: `${API}/orders`, scopes: 'api://orders/use' }],
  });
  const session = await auth.getSession(await signIn(auth, { scopes: 'api://orders/use' }));
  expect.soft((await callApi(session, '/partner')).aud).not.toBe(ORDERS);
  advance(LIFETIME);
  expect((await callApi(session, '/partner')).aud).not.toBe(ORDERS);
});

const APIS = ['https://partner.example', { url: 'https://billing.example', scopes: 'billing.read' }];

test('a 429 for the refresh that narrows the first token does not fail the sign-in', async () => {
  const { mock, signIn } = await world({ apis: APIS });
  narrowingProvider(mock);
  const undo = mock.intercept('token', async (request, next) => {
    if (!(await request.text()).includes('grant_type=refresh_token')) return next();
    undo();
    return Response.json({}, { status: 429, headers: { 'retry-after': '1' } });
  });
  expect((await signIn()).session).toBeDefined();
});
