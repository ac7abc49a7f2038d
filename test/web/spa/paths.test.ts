import { posix } from 'node:path';
import { unescape as percentDecode } from 'node:querystring';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { rawRequest, spaWorld } from '../../support/spa.js';

async function setUp(...args) {
  const made = await spaWorld(...args);
  made.api.mock = undefined;
  /** The path that reached the API, or else the status. */
  const reach = async (path) => {
    const { status } = await rawRequest(made.origin, path, { cookie: made.cookie, 'x-csrf': '1' });
    return made.api.calls.pop()?.path ?? status;
  };
  return { ...made, reach };
}

test('the rest of the path and the query reach the target as they were spelled', async () => {
  const { reach } = await setUp();
  const rests = [
    '',
    '/',
    '/7?next=../x&a=%2e%2e',
    '/a%2Fb',
    '/100%25',
    '/caf%C3%A9',
    '/a..b/..c',
    '//x',
    '/a;v=1',
  ];
  for (const rest of rests) expect(await reach(`/api/orders${rest}`)).toBe(`/v1${rest}`);
  for (const path of ['/api', '/api/orders-admin', '/api/orders%2f7', '/api/orders;x'])
    expect(await reach(path)).toBe(404);
});

test('no spelling of .. leaves the target', async () => {
  const { reach } = await setUp();
  const spellings = `../ %2e%2e/ .%2E/ ..%2f ..%5c ..\\ ..;/ ..;x=1/ ..%3b/ ..%20/ %20../ ..%00/ .%09./ ..%0d%0a/ ..%3f ..%23
    %252e%252e/ %25252e%25252e%25252f %2525252e%2525252e/ %%32%65%%32%65/ a/../../ a%2f..%2f..%2f %ff%2f..%2f..%2f
    %c0%ae%c0%ae/ ..%c0%af %e0%80%ae%e0%80%ae/ %u002e%u002e/ %ef%bc%8e%ef%bc%8e/ ..%ef%bc%8f %e2%80%a5/`;
  const results = [];
  for (const each of spellings.split(/\s+/)) results.push([each, await reach(`/api/orders/${each}admin`)]);
  expect(results.filter(([, result]) => result !== 400)).toEqual([]);
});

test('whatever reaches the API is under the target, however often it is decoded', async () => {
  const { reach } = await setUp();
  const pieces =
    '. .. / / \\ ; a % %25 2e 2f %2e %2E %2f %5c %252e %252f %3b %20 %00 %09 ? # @ %ef%bc%8e'.split(' ');
  const rests = fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((list) => list.join(''));
  let reached = 0;
  const staysInside = async (rest) => {
    const result = await reach(`/api/orders/${rest}`);
    if (typeof result === 'number') return void expect(result).toBe(400);
    reached++;
    let [path] = result.split('?');
    for (let round = 0; round < 6; round++, path = percentDecode(path).normalize('NFKC')) {
      const lenient = path.replaceAll('\\', '/').replace(/;[^/]*|\0.*|\s/g, '');
      for (const read of [posix.normalize(lenient), new URL(`https://api.example${path}`).pathname])
        expect(read).toMatch(/^\/v1(\/|$)/);
    }
  };
  await fc.assert(fc.asyncProperty(rests, staysInside), {
    seed: Number(process.env.SEED ?? 9700),
    numRuns: 400,
  });
  expect(reached).toBeGreaterThan(100);
});

test('the longest prefix wins, and a target with no path keeps its host', async () => {
  const { reach } = await setUp((api) => ({
    spa: { proxy: { '/api/': api.url, '/api/orders': `${api.url}/v1/` } },
  }));
  expect([await reach('/api/orders/7'), await reach('/api/orders'), await reach('/api/stock')]).toEqual([
    '/v1/7',
    '/v1/',
    '/stock',
  ]);
  expect([await reach('/api//api.example/x'), await reach('/api/@api.example')]).toEqual([
    '//api.example/x',
    '/@api.example',
  ]);
});

test('under a base path, whether or not a proxy in front has taken it off', async () => {
  const { reach, call, api, url } = await setUp({}, { base: '/shop' });
  expect([await reach('/shop/api/orders/7'), await reach('/api/orders/7')]).toEqual(['/v1/7', '/v1/7']);
  expect([await reach('/shop/api/orders/../x'), (await call('/auth/session')).status]).toEqual([400, 200]);
  api.answer = (_req, res) => res.writeHead(201, { location: '/v1/8' }).end();
  expect((await call('/api/orders')).headers.get('location')).toBe(`${url}/api/orders/8`);
});

test("no spelling of a path gets round a longer target's methods", async () => {
  const { origin, cookie, api } = await setUp(({ url }) => ({
    spa: { proxy: { '/api': url, '/api/users': { url: `${url}/users`, methods: ['GET'] } } },
  }));
  const remove = async (path) => (await rawRequest(origin, path, { cookie, 'x-csrf': '1' }, 'DELETE')).status;
  const spellings = `x/../users/7 x/%2e%2e/users/7 ./users/7 /users/7 %75sers/7 %2575sers/7 USERS/7 users%2f7 users\\7
    users;x/7 ;x/users/7 %2e%2fusers/7 users%20/7 users%3f %ef%bd%95sers/7 users#/7`;
  const results = [];
  for (const each of spellings.split(/\s+/)) results.push([each, await remove(`/api/${each}`)]);
  expect([results.filter(([, status]) => status !== 400), await remove('/api/users/7'), api.calls]).toEqual([
    [],
    405,
    [],
  ]);
  for (const path of ['/api/users-old/7', '/api/x/users/7', '/api/x/../stock'])
    expect(await remove(path)).toBe(200);
  expect((await rawRequest(origin, '/api/Users/7', { cookie, 'x-csrf': '1' })).status).toBe(200);
});
