import { inspect } from 'node:util';
import fc from 'fast-check';
import { LanyardError } from 'lanyard-oidc';
import { requireToken } from 'lanyard-oidc/node';
import { expect, test } from 'vitest';
import { serve } from '../support/http.js';
import { BASE_URL, browserFor, idClaims, SECRET, signedIn, watchTokens, world } from '../support/world.js';

/** Whatever comes in, the outcome is a result or a LanyardError. Vitest fails the run on an unhandled rejection. */

const check = (numRuns, ...args) =>
  fc.assert(fc.asyncProperty(...args), { seed: Number(process.env.SEED ?? 9700), numRuns });
const joined = (...parts) => fc.array(fc.oneof(...parts), { maxLength: 8 }).map((list) => list.join(''));
const anyText = fc.string({ unit: 'binary' });
const headerText = fc.string({
  unit: fc
    .integer({ min: 32, max: 255 })
    .filter((code) => code !== 127)
    .map((code) => String.fromCharCode(code)),
});
const odd = fc.oneof(
  fc.jsonValue({ maxDepth: 2 }),
  fc.constantFrom(undefined, '', '0', -1, 1e308, ['x'], 'a\r\nb', { toString: 1 }),
);

/** The text with one character replaced, added or removed. */
const mutations = (text, characters) =>
  fc
    .tuple(fc.nat(text.length), fc.nat(1), fc.option(fc.constantFrom(...characters), { nil: '' }))
    .map(([at, cut, insert]) => text.slice(0, at) + insert + text.slice(at + cut))
    .filter((mutated) => mutated !== text);

async function outcome(promise, secrets) {
  const result = await promise.catch((error) => expect(error).toBeInstanceOf(LanyardError) && error);
  const shown = inspect(result, { depth: null });
  for (const secret of [SECRET, 'mock-client-secret', ...secrets]) expect(shown).not.toContain(secret);
  return result;
}

test('cookies: only the very cookie earns its session', async () => {
  const { auth, cookie, login } = await signedIn();
  const pieces = fc.constantFrom(
    '__Host-lanyard',
    '__Host-lanyard.login.abcdefgh',
    '=',
    '; ',
    '%',
    '"',
    '1.',
    '__proto__',
  );
  await check(500, fc.oneof(joined(pieces, headerText), mutations(cookie, 'aZ_-=%".')), async (header) => {
    expect(await auth.getSession(header)).toBeUndefined();
    expect((await auth.handle(new Request(login, { headers: { cookie: header } }))).status).toBe(302);
  });
});

test('returnTo: no spelling leaves the origin, or outgrows the cookie', async () => {
  const { auth, login } = await world();
  const pieces = fc.constantFrom(
    '/',
    '//',
    '\\',
    '.',
    '..',
    '@',
    ':',
    '?',
    '#',
    '\t',
    '%2f',
    '%5c',
    'https:',
    'shop.example',
    'evil.example',
    BASE_URL,
    '\\'.repeat(500),
  );
  await check(200, joined(pieces, pieces, anyText), async (returnTo) => {
    const browser = browserFor(auth);
    const link = await browser.callbackUrl(`${login}?${new URLSearchParams({ returnTo })}`);
    expect(browser.cookies(BASE_URL).length).toBeLessThanOrEqual(3072);
    expect((await browser.request(link)).next).toMatch(/^https:\/\/shop\.example\/(?!\/)/);
  });
});

test('callback parameters: without the real code, nobody is signed in', async () => {
  const { auth, login, mock } = await world();
  const names = fc.constantFrom(
    'code',
    'state',
    'iss',
    'error',
    'error_description',
    'id_token',
    'relay',
    '__proto__',
  );
  const extra = fc.array(fc.tuple(names, fc.oneof(anyText, fc.constant('<script>'))), { maxLength: 4 });
  await check(300, extra, fc.boolean(), fc.boolean(), async (fields, isPost, withIss) => {
    const browser = browserFor(auth);
    const state = new URL((await browser.request(login)).next).searchParams.get('state');
    const body = new URLSearchParams([
      ['state', state],
      ...(withIss ? [['iss', mock.options.issuer]] : []),
      ...fields,
    ]);
    const url = `${BASE_URL}/auth/callback`;
    const page = await (isPost ? browser.go(url, { method: 'POST', body }) : browser.go(`${url}?${body}`));
    expect([page.status, page.text.includes('<script')]).toEqual([400, false]);
    expect(await auth.getSession(browser.cookies(BASE_URL))).toBeUndefined();
  });
});

test('the Authorization header: only the very token gets in', async () => {
  const { client } = await world().then(({ auth }) => auth);
  const token = (await client.service({ audience: 'api', apis: [] }).accessToken()).reveal();
  const { url } = await serve(requireToken(client, { audience: 'api' }, (_req, res) => res.end()));
  const headers = fc.oneof(
    joined(fc.constantFrom('Bearer', 'Basic', ' ', ',', '"'), headerText),
    mutations(`Bearer ${token}`, 'x_=,"é'),
  );
  await check(300, headers, async (authorization) => {
    const response = await fetch(url, { headers: { authorization } });
    expect(await response.text()).not.toContain(token.slice(8, 24));
    expect([response.status, response.headers.get('www-authenticate')]).toEqual([
      401,
      expect.stringMatching(/^Bearer/),
    ]);
  });
});

test('sealed records: no other text opens', async () => {
  const { store, another, cookie } = await signedIn({ onEvent() {} });
  let replacement;
  let sealed;
  const get = async (key) => {
    const entry = await store.get(key);
    sealed = entry.value;
    return { ...entry, value: replacement ?? sealed };
  };
  const auth = another({ store: { ...store, get } });
  expect(await auth.getSession(cookie)).toBeDefined();
  const cut = fc.nat(sealed.length - 1).map((length) => sealed.slice(0, length));
  await check(
    1000,
    fc.oneof(
      anyText,
      cut,
      mutations(sealed, 'AQgw_-+/= \n2'),
      fc.constantFrom(`${sealed}=`, `2${sealed.slice(1)}`),
    ),
    async (text) => {
      replacement = text;
      expect(await auth.getSession(cookie)).toBeUndefined();
    },
  );
});

test('token responses: a refresh ends the session only for a dead grant', async () => {
  const { mock, auth, signIn, events } = await world();
  const issued = watchTokens(mock);
  const field = (...plausible) => fc.oneof(odd, fc.constantFrom(...plausible));
  const body = fc.oneof(
    { weight: 1, arbitrary: fc.oneof(fc.json(), anyText) },
    {
      weight: 5,
      arbitrary: fc
        .record({
          access_token: field('good-access-token'),
          refresh_token: field('good-refresh-token'),
          token_type: field('bearer', undefined),
          id_token: field('e30.e30.e30'),
          expires_in: odd,
          scope: odd,
          error: field('invalid_grant', 'invalid_client'),
        })
        .map((fields) => JSON.stringify(fields)),
    },
  );
  await check(300, fc.constantFrom(200, 200, 200, 400, 401, 403, 404, 500), body, async (status, text) => {
    const { session, cookie } = await signIn();
    const secrets = [issued.at(-1).refresh_token, 'good-access-token', 'good-refresh-token'];
    mock.expireAccessTokens();
    const undo = mock.fail('token', { status, body: text });
    events.length = 0;
    await outcome(session.json(mock.apiUrl, { '~standard': { validate: (value) => ({ value }) } }), secrets);
    undo();
    await outcome(Promise.resolve(events), secrets);
    const mayBeDead = status < 404 && (text.includes('invalid_grant') || text.trim() === '');
    if (!mayBeDead) expect((await auth.getSession(cookie)).user).toEqual(session.user);
  });
});

test('signed claims and headers: a token passes only with the right identity', async () => {
  const { mock, auth } = await world();
  const names = fc.constantFrom(
    'iss',
    'aud',
    'azp',
    'sub',
    'exp',
    'iat',
    'nbf',
    'nonce',
    'sid',
    'amr',
    'events',
    'email',
  );
  const header = fc.dictionary(fc.constantFrom('typ', 'cty', 'jwk', 'jku'), odd, { maxKeys: 1 });
  await check(500, fc.dictionary(names, odd, { maxKeys: 2 }), header, async (changes, extra) => {
    const jwt = await mock.sign(idClaims(mock, { nonce: 'n', ...changes }), extra);
    const result = await outcome(auth.client.verifyIdToken(jwt, { nonce: 'n' }), [jwt]);
    const identity = {
      iss: mock.options.issuer,
      aud: 'mock-client',
      nonce: 'n',
      sub: expect.any(String),
      exp: expect.any(Number),
    };
    expect(result).toMatchObject(result instanceof LanyardError ? { code: 'invalid_token' } : identity);
    expect(await outcome(auth.client.verifyLogoutToken(jwt), [jwt])).toMatchObject({ code: 'invalid_token' });
  });
});

test('unsigned headers: nothing but invalid_token comes of them', async () => {
  const { mock, auth } = await world();
  const [, ...rest] = (await mock.sign(idClaims(mock))).split('.');
  const header = fc.record({ alg: fc.oneof(odd, fc.constant('ES256')), kid: odd, crit: odd, b64: odd });
  await check(500, fc.oneof(header, fc.jsonValue()), async (value) => {
    const jwt = [Buffer.from(JSON.stringify(value)).toString('base64url'), ...rest].join('.');
    expect(await outcome(auth.client.verifyIdToken(jwt), [])).toMatchObject({ code: 'invalid_token' });
  });
});
