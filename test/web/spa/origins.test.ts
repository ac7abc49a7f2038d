import { describe, expect, test } from 'vitest';
import { rawRequest, spaWorld } from '../../support/spa.js';
import { BASE_URL, down, faultyStore, signedIn, world } from '../../support/world.js';

const SIBLING = 'https://app.shop.example';
const spa = { origins: [SIBLING] };
const STRANGERS = [
  'https://other.example',
  'https://blog.shop.example',
  'http://app.shop.example',
  `${SIBLING}:8443`,
  `${SIBLING}.other.example`,
  'null',
];
const ROUTES = [
  ['GET', '/auth/session'],
  ['PUT', '/api/orders/7'],
  ['POST', '/auth/logout'],
];
const corsOf = ({ headers }) =>
  Object.fromEntries([...headers].filter(([name]) => name.startsWith('access-control-')));

describe('CORS', () => {
  test('a listed origin passes the preflight, which reaches no API, and may read each answer', async () => {
    const { call, api } = await spaWorld({ spa });
    const allowed = { 'access-control-allow-origin': SIBLING, 'access-control-allow-credentials': 'true' };
    for (const [method, path] of ROUTES) {
      const asks = { 'access-control-request-method': method, 'access-control-request-headers': 'x-csrf' };
      const preflight = await call(path, {
        method: 'OPTIONS',
        headers: { origin: SIBLING, cookie: undefined, 'x-csrf': undefined, ...asks },
      });
      expect([preflight.status, corsOf(preflight)]).toMatchObject([
        204,
        { ...allowed, 'access-control-allow-methods': method, 'access-control-allow-headers': 'x-csrf' },
      ]);
      const answer = await call(path, {
        method,
        headers: { origin: SIBLING, 'sec-fetch-site': 'same-site' },
      });
      expect([answer.status, answer.headers.get('vary'), corsOf(answer)]).toMatchObject([
        200,
        'origin',
        allowed,
      ]);
    }
    expect(api.calls.map(({ method }) => method)).toEqual(['PUT']);
    const after = await call('/api/orders', { headers: { origin: SIBLING } });
    expect([after.status, corsOf(after)]).toMatchObject([401, allowed]);
  });

  test('any other origin gets no CORS header, reaches no API and ends no session', async () => {
    const { call, api, auth, cookie } = await spaWorld({ spa });
    for (const origin of STRANGERS) {
      for (const [method, path] of ROUTES) {
        const headers = { origin, 'access-control-request-method': method };
        const preflight = await call(path, { method: 'OPTIONS', headers });
        const answer = await call(path, { method, headers: { origin } });
        expect([preflight.status, corsOf(preflight), corsOf(answer)]).toEqual([403, {}, {}]);
        if (method !== 'GET') expect(answer.status).toBe(403);
      }
    }
    expect([api.calls, (await auth.getSession(cookie)).user.sub]).toEqual([[], 'alice']);
  });

  test("an API's own CORS headers do not pass, and those that do pass can be read", async () => {
    const { call, api } = await spaWorld({ spa });
    api.answer = (_req, res) => res.writeHead(200, { 'access-control-allow-origin': '*', etag: '"1"' }).end();
    expect(corsOf(await call('/api/orders'))).toEqual({});
    expect(corsOf(await call('/api/orders', { headers: { origin: SIBLING } }))).toMatchObject({
      'access-control-allow-origin': SIBLING,
      'access-control-expose-headers': expect.stringContaining('etag'),
    });
  });

  test("onError may answer a listed origin's form with Response.redirect", async () => {
    const onError = () => Response.redirect(`${SIBLING}/sorry`, 303);
    const { post, cookie, store } = await signedIn({ spa, onError, store: faultyStore() });
    store.before = down;
    const response = await post('logout', { headers: { cookie, origin: SIBLING, accept: 'text/html' } });
    expect([response.status, response.headers.get('location')]).toEqual([303, `${SIBLING}/sorry`]);
  });
});

test('a listed origin may be a returnTo, and no look-alike may', async () => {
  const { browser, login } = await world({ spa });
  const landing = async (returnTo) =>
    (await browser.request(await browser.callbackUrl(`${login}?${new URLSearchParams({ returnTo })}`))).next;
  expect(await landing(`${SIBLING}/cart?step=2#pay`)).toBe(`${SIBLING}/cart?step=2#pay`);
  for (const origin of [...STRANGERS.slice(0, -1), `${SIBLING}@other.example`, `blob:${SIBLING}`])
    expect(await landing(`${origin}/cart`)).toBe(`${BASE_URL}/`);
});

test('with no page at the provider, a logout leads back to the origin that asked', async () => {
  const { post, cookie } = await signedIn({ spa, logout: { atProvider: false } });
  const response = await post('logout', { headers: { cookie, origin: SIBLING } });
  expect(await response.json()).toEqual({ logoutUrl: `${SIBLING}/` });
});

test('the CSRF rule: X-CSRF: 1, or a GET or HEAD from the same origin that loads no script', async () => {
  const { origin, cookie, api } = await spaWorld({ spa });
  const [same, csrf] = [{ 'sec-fetch-site': 'same-origin' }, { 'x-csrf': '1' }];
  const cases = [
    [200, 'POST', csrf],
    [200, 'DELETE', { ...csrf, ...same, origin }],
    [200, 'POST', { ...csrf, ...same, origin: 'null' }],
    [200, 'GET', { ...same, 'sec-fetch-dest': 'image' }],
    [200, 'HEAD', same],
    [403, 'GET', {}],
    [403, 'POST', { origin }],
    [403, 'POST', { 'x-csrf': '0' }],
    [403, 'GET', { 'sec-fetch-site': 'same-site', origin: SIBLING }],
    [403, 'POST', { ...csrf, 'sec-fetch-site': 'cross-site', origin: 'null' }],
    ...['POST', 'PUT', 'PATCH', 'DELETE', 'OPTIONS'].map((method) => [403, method, { ...same, origin }]),
    ...['same-site', 'cross-site', 'none'].map((site) => [403, 'GET', { 'sec-fetch-site': site }]),
    ...['script', 'worker', 'sharedworker', 'serviceworker', 'audioworklet'].map((dest) => [
      403,
      'GET',
      { ...same, 'sec-fetch-dest': dest },
    ]),
  ];
  for (const [status, method, headers] of cases) {
    const answer = await rawRequest(origin, '/api/orders', { cookie, ...headers }, method);
    expect([answer.status, method, headers]).toEqual([status, method, headers]);
  }
  expect(api.calls).toHaveLength(5);
});
