import { memoryStore } from 'lanyard-oidc';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../support/http.js';
import { advance, eventually, gate } from '../support/time.js';
import { BASE_URL, browserFor, editJson, failure, signedIn, world } from '../support/world.js';

const data = z.object({ userId: z.number().optional(), cart: z.array(z.string()).default([]) });
const add = (item) => (old) => ({ ...old, cart: [...old.cart, item] });

test('data starts from the defaults, is seen by every process, and cannot be changed in place', async () => {
  const { session, another, cookie } = await signedIn({ data });
  expect(session.data).toEqual({ cart: [] });
  expect([await session.update(add('hat')), session.data]).toEqual(Array(2).fill({ cart: ['hat'] }));
  const later = await another().getSession(cookie);
  expect(later.data).toEqual({ cart: ['hat'] });
  expect(() => later.data.cart.push('x')).toThrow(TypeError);
});

test('updates from several processes during a refresh are all kept, and so are the new tokens', async () => {
  const { session, another, cookie, mock } = await signedIn({ data });
  const sessions = await times(4, () => another().getSession(cookie));
  const held = gate();
  editJson(mock, 'token', () => held.opened);
  advance(3601);
  const call = session.fetch(mock.apiUrl);
  await eventually(() => expect(mock.calls.refresh).toBe(1));
  await times(100, (i) =>
    sessions[i % 4].update(async (old) => (i === 50 ? held.open() : undefined) ?? add(`${i}`)(old)),
  );
  expect((await call).status).toBe(200);
  expect(new Set((await another().getSession(cookie)).data.cart).size).toBe(100);
  mock.expireAccessTokens();
  expect([(await session.fetch(mock.apiUrl)).status, mock.calls.reuse]).toEqual([200, 0]);
});

test('a write that the driver sends twice is applied once, even with another between the two', async () => {
  const store = memoryStore();
  const { another, cookie, session } = await signedIn({ data, store });
  const replace = async (...args) => {
    await store.replace(...args);
    await session.update(add('between'));
    return store.replace(...args);
  };
  const resending = await another({ store: { ...store, replace } }).getSession(cookie);
  expect((await resending.update(add('once'))).cart).toEqual(['once', 'between']);
});

test('an update revives no session', async () => {
  const { session, auth, cookie } = await signedIn({ data });
  const error = await failure(session.update((old) => session.end().then(() => add('hat')(old))));
  expect([error.code, await auth.getSession(cookie)]).toEqual(['login_required', undefined]);
});

test.each([
  ['cart.0', () => ({ cart: [7] })],
  ['16 KiB', () => ({ cart: ['é'.repeat(8200)] })],
  ['an object', () => undefined],
  ['an object', () => ({ cart: [], userId: 1n })],
])('an update is refused by naming %s, and changes nothing', async (named, change) => {
  const { session, auth, cookie } = await signedIn({ data });
  await session.update(add('hat'));
  expect(await failure(session.update(change))).toMatchObject({
    code: 'invalid_data',
    status: 400,
    message: expect.stringContaining(named),
  });
  expect((await auth.getSession(cookie)).data).toEqual({ cart: ['hat'] });
});

test('data that a new schema refuses reads as {}, signs nobody out, and is not destroyed', async () => {
  const { session, another, auth, cookie } = await signedIn({ data });
  await session.update(add('hat'));
  const changed = another({ data: z.object({ cart: z.number().default(0) }) });
  expect([(await changed.getSession(cookie)).data, (await auth.getSession(cookie)).data]).toEqual([
    { cart: 0 },
    { cart: ['hat'] },
  ]);
});

test('the schema must accept {}, and update needs one', async () => {
  await expect(world({ data: z.object({ id: z.number() }) })).rejects.toThrow('"data" must accept {}');
  const { session } = await signedIn();
  expect([session.data, session.roles, session.provider]).toEqual([{}, [], undefined]);
  await expect(session.update(() => ({}))).rejects.toThrow('"data" is missing');
});

describe('at sign-in', () => {
  test('onLogin calls APIs with the new token, and sets data', async () => {
    const seen = [];
    const made = await world({
      data,
      async onLogin({ fetch, json, userinfo, setData }) {
        const { apiUrl } = made.mock;
        seen.push((await fetch(apiUrl)).status, (await json(apiUrl, z.any())).sub, (await userinfo()).email);
        setData({ userId: 7 });
      },
    });
    expect((await made.signIn()).session.data).toEqual({ userId: 7, cart: [] });
    expect(seen).toEqual([200, 'alice', 'alice@example.com']);
  });

  test('data that does not fit makes no session', async () => {
    const { signIn, auth } = await world({ data, onLogin: ({ setData }) => setData({ userId: 'x' }) });
    await expect(signIn()).rejects.toThrow('userId');
    expect(await auth.sessions.list('alice')).toEqual([]);
  });

  test('a field that onLogin sets to undefined is not inherited', async () => {
    const ids = [7, undefined];
    const { auth, browser } = await world({
      data,
      onLogin: ({ setData }) => setData({ userId: ids.shift() }),
    });
    for (let i = 0; i < 2; i++) await browser.signIn(auth.loginUrl({ params: { max_age: 0 } }), 'alice');
    expect((await auth.getSession(browser.cookies(BASE_URL))).data).toEqual({ cart: [] });
  });

  test('data follows a step-up by the same user, and no other sign-in', async () => {
    let userId = 0;
    const { auth, browser, signIn } = await world({
      data,
      onLogin: ({ setData }) => setData({ userId: ++userId }),
    });
    const signInAs = async (sub) => {
      await browser.signIn(auth.loginUrl({ params: { max_age: 0 } }), sub);
      return auth.getSession(browser.cookies(BASE_URL));
    };
    await (await signInAs('alice')).update(add('hat'));
    expect((await signInAs('alice')).data).toEqual({ userId: 2, cart: ['hat'] });
    expect((await signIn('alice')).session.data).toEqual({ userId: 3, cart: [] });
    expect((await signInAs('bob')).data).toEqual({ userId: 4, cart: [] });
  });
});

describe('fields that a deploy has dropped from the schema', () => {
  const text = z.string().optional();
  const [before, after] = [
    z.object({ big: text, small: text, inner: z.object({ big: text }).optional() }),
    z.object({ note: text, inner: z.object({}).optional() }),
  ];
  const [big, note] = ['b'.repeat(15_000), 'n'.repeat(2000)];

  test.each([{ big }, { inner: { big } }])(
    'give way when there is no room, the largest first (%#)',
    async (stored) => {
      const { session, another, cookie, auth } = await signedIn({ data: before });
      await session.update(() => ({ ...stored, small: 's' }));
      const newer = await another({ data: after }).getSession(cookie);
      await newer.update((old) => ({ ...old, note: 'short' }));
      expect((await auth.getSession(cookie)).data).toEqual({ ...stored, small: 's' });
      expect((await newer.update((old) => ({ ...old, note }))).note).toBe(note);
      expect((await auth.getSession(cookie)).data).toEqual({
        small: 's',
        ...(stored.inner && { inner: {} }),
      });
    },
  );

  test('also at a new sign-in, which keeps the rest', async () => {
    const { another, auth: older, login } = await world({ data: z.object({ big: text, cart: text }) });
    const auth = another({
      data: z.object({ note: text, cart: text }),
      onLogin: ({ setData }) => setData({ note }),
    });
    let deployed = older;
    const browser = browserFor({ handle: (request) => deployed.handle(request), getSession() {} });
    await browser.signIn(login);
    await (await older.getSession(browser.cookies(BASE_URL))).update(() => ({ big, cart: 'hat' }));
    deployed = auth;
    await browser.signIn(auth.loginUrl({ params: { max_age: 0 } }), 'alice');
    expect((await auth.getSession(browser.cookies(BASE_URL))).data).toEqual({ note, cart: 'hat' });
  });
});
