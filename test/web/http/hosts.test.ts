import { expect, test } from 'vitest';
import { Browser } from '../../support/browser.js';
import { world } from '../../support/world.js';

const [COM, DE] = ['https://shop.example', 'https://laden.example/shop'];

async function setUp(options = {}) {
  const made = await world({ baseUrl: [COM, DE], ...options });
  const browser = new Browser(async (request) =>
    request.url.startsWith('http:')
      ? fetch(request)
      : ((await made.auth.handle(request)) ??
        new Response((await made.auth.getSession(request))?.user.sub ?? 'anonymous')),
  );
  return { ...made, browser };
}

test.each([COM, DE])('a user signs in and out on %s, and stays on it', async (base) => {
  const { browser, auth } = await setUp({ logout: { atProvider: false } });
  const other = base === COM ? DE : COM;
  expect(await browser.signIn(`${base}/auth/login?returnTo=cart`)).toMatchObject({
    url: `${base}/cart`,
    text: 'alice',
  });
  expect([
    (await browser.go(`${other}/`)).text,
    (await auth.getSession(browser.cookies(base))).user.sub,
  ]).toEqual(['anonymous', 'alice']);
  const logout = (from) =>
    browser.go(`${base}/auth/logout`, { method: 'POST', headers: { origin: new URL(from).origin } });
  expect((await logout(other)).status).toBe(403);
  expect(await logout(base)).toMatchObject({ url: `${base}/`, text: 'anonymous' });
});

test.each([
  [{}, { host: 'second.example' }, 'second'],
  [{}, { host: 'SECOND.example:443' }, 'second'],
  [{}, { host: 'evil.example' }, 'first'],
  [{}, { host: 'inner:3000', 'x-forwarded-host': 'second.example' }, 'first'],
  [{ trustProxy: true }, { host: 'inner:3000', 'x-forwarded-host': 'second.example, inner' }, 'second'],
  [{ trustProxy: true }, { host: 'inner:3000', 'x-forwarded-host': 'evil.example' }, 'first'],
])('with %o, %o picks the %s', async (options, headers, name) => {
  const { auth } = await setUp({ baseUrl: ['https://first.example', 'https://second.example'], ...options });
  const response = await auth.handle(new Request('http://inner/auth/login?moved=1', { headers }));
  expect(new URL(response.headers.get('location')).searchParams.get('redirect_uri')).toBe(
    `https://${name}.example/auth/callback`,
  );
});

test('a link is for the first host, unless returnTo names another', async () => {
  const { auth } = await setUp();
  const links = [undefined, `${DE}/cart`, 'https://evil.example/'].map(
    (returnTo) => auth.loginUrl({ returnTo }).split('?')[0],
  );
  expect(links).toEqual([COM, DE, COM].map((base) => `${base}/auth/login`));
});

test.each([[[]], [[COM, undefined]], [[COM, `${COM}/other`]], [[COM, 'http://laden.example']]])(
  'baseUrl: %j is refused',
  async (baseUrl) => {
    await expect(world({ baseUrl })).rejects.toThrow('"baseUrl');
  },
);
