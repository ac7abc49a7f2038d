import { inspect } from 'node:util';
import { describe, expect, test, vi } from 'vitest';
import * as z from 'zod';
import { times } from '../support/http.js';
import { realWorld } from '../support/oidc-provider.js';
import { advance, eventually, sleep, stopClockFor } from '../support/time.js';
import {
  BASE_URL,
  down,
  editIdToken,
  editJson,
  failure,
  faultyStore,
  signedIn,
  world,
} from '../support/world.js';

/** Faults that show only where two features meet. */

describe('a revocation that is tried again', () => {
  test('on oidc-provider, is dropped once the user has signed in again on the same grant', async () => {
    const revocations = [];
    let isDown = true;
    const failing = (url, init) =>
      url.endsWith('/revocation') && revocations.push(url) && isDown
        ? Promise.resolve(new Response(null, { status: 503 }))
        : fetch(url, init);
    const { signIn, auth } = await realWorld({ options: { fetch: failing } });
    await (await signIn()).session.end();
    const { session } = await signIn();
    const tried = revocations.length;
    isDown = false;
    await auth.close();
    expect([(await session.userinfo()).sub, revocations.length]).toEqual(['carol', tried]);
  });

  test('is dropped too if its first try has waited out a pause', async () => {
    const { signIn, mock, auth } = await world();
    editIdToken(mock, { sid: 'kept' });
    const [alice, bob] = [await signIn('alice'), await signIn('bob')];
    const token = await alice.session.accessToken();
    mock.fail('revoke', { status: 503, headers: { 'retry-after': '2' }, times: 1 });
    // The pause lasts for as long as the calendar stands still.
    vi.useFakeTimers({ toFake: ['Date'] });
    await bob.session.end();
    const ending = alice.session.end();
    await eventually(async () => expect(await auth.sessions.list('alice')).toEqual([]));
    await signIn('alice');
    vi.useRealTimers();
    await ending;
    await auth.close();
    expect((await auth.client.introspect(token)).active).toBe(true);
  });

  test("is not dropped for the user's sign-in on another device", async () => {
    const { session, signIn, mock, auth } = await signedIn();
    const token = await session.accessToken();
    const undo = mock.fail('revoke');
    await session.end();
    await signIn();
    undo();
    await auth.close();
    expect(await auth.client.introspect(token)).toEqual({ active: false });
  });
});

test("one user's Retry-After of 5 minutes holds for that session, and for the others until a probe", async () => {
  const { mock, signIn } = await world();
  const [alice, ...others] = await times(6, (i) => signIn(`user-${i}`));
  advance(3601);
  mock.fail('token', { status: 429, headers: { 'retry-after': '300' }, times: 1 });
  expect((await failure(alice.session.accessToken())).retryAfter).toBe(300);
  advance(5);
  const inFlight = { now: 0, seen: [] };
  mock.intercept('token', async (_request, next) => {
    inFlight.seen.push(++inFlight.now);
    await sleep(250);
    return next().finally(() => inFlight.now--);
  });
  await Promise.all(others.map(({ session }) => session.accessToken()));
  expect([inFlight.seen.slice(0, 2), Math.max(...inFlight.seen) > 1]).toEqual([[1, 1], true]);
  expect((await signIn('bob')).session.user.sub).toBe('bob');
  expect((await failure(alice.session.accessToken())).retryAfter).toBeGreaterThan(280);
});

test('close() stops waiting for a store that stays down, and the rotated token is saved when it is back', async () => {
  const store = faultyStore();
  const { auth, mock, session, another, cookie } = await signedIn({ store, timeout: 20 });
  const undo = editJson(mock, 'token', () => void Object.assign(store, { before: down }));
  advance(3601);
  const [clock, call] = [stopClockFor(20), failure(session.accessToken())];
  await eventually(async () => expect((await auth.health()).store.unsavedTokens).toBe(1));
  await clock.expire();
  await call;
  undo();
  const closing = auth.close();
  advance(31);
  await closing;
  expect((await auth.health()).store.unsavedTokens).toBe(1);
  store.before = () => {};
  await eventually(async () => expect((await auth.health()).store.unsavedTokens).toBe(0));
  expect([(await (await another().getSession(cookie)).userinfo()).sub, mock.calls.reuse]).toEqual([
    'alice',
    0,
  ]);
});

test.each([
  ['has landed', true],
  ['has not', false],
])(
  'a step-up stands, and the old session ends, when a delete that %s gets no reply',
  async (_name, lands) => {
    const store = faultyStore();
    const { auth, browser, login, events } = await world({ store });
    await browser.signIn(login);
    const old = browser.cookies(BASE_URL);
    store.before = async (method, ...args) => {
      if (method !== 'delete') return;
      store.before = () => {};
      if (lands) await store.inner.delete(...args);
      down();
    };
    expect((await browser.signIn(auth.loginUrl({ params: { max_age: 0 } }))).text).toBe('alice');
    await auth.close();
    expect([
      await auth.getSession(old),
      (await (await auth.getSession(browser.cookies(BASE_URL))).userinfo()).sub,
    ]).toEqual([undefined, 'alice']);
    expect(events.filter(({ type }) => type === 'logout')).toMatchObject([{ reason: 'replaced' }]);
  },
);

describe('data', () => {
  const schemaWith = (more) =>
    z.object({
      prefs: z.object({ lang: z.string().optional(), ...more }).default({}),
      cart: z.array(z.object({ id: z.number(), ...more })).default([]),
      note: z.string().optional(),
      ...more,
    });

  test("keeps a newer deploy's fields through an older one's update, and loses those that it removes", async () => {
    const { session, auth, another, cookie } = await signedIn({
      data: schemaWith({ extra: z.string().optional() }),
    });
    await session.update(() => ({
      extra: 'top',
      note: 'n',
      prefs: { extra: 'inner' },
      cart: [1, 2].map((id) => ({ id, extra: `item ${id}` })),
    }));
    const older = await another({ data: schemaWith({}) }).getSession(cookie);
    await older.update(({ prefs, cart }) => ({
      prefs: { ...prefs, lang: 'de' },
      cart: [{ id: 3 }, cart[1]],
    }));
    expect((await auth.getSession(cookie)).data).toEqual({
      extra: 'top',
      prefs: { lang: 'de', extra: 'inner' },
      cart: [{ id: 3 }, { id: 2, extra: 'item 2' }],
    });
  });

  test('does not keep a field that the schema has renamed', async () => {
    const { session, another, cookie } = await signedIn({ data: z.object({ old: z.number().optional() }) });
    await session.update(() => ({ old: 1 }));
    const data = z.preprocess(
      ({ old, count }) => ({ count: old ?? count }),
      z.object({ count: z.number().optional() }),
    );
    expect(await (await another({ data }).getSession(cookie)).update(() => ({ count: 2 }))).toEqual({
      count: 2,
    });
  });

  test.each([
    ['a date', z.coerce.date().default(new Date(0)), (value) => value.setTime(5)],
    ['a set', z.set(z.string()).default(new Set()), (value) => value.add('x')],
    [
      'a list in a read-only object',
      z
        .object({ list: z.array(z.string()).default([]) })
        .readonly()
        .prefault({}),
      (value) => value.list.push('x'),
    ],
    [
      'a URL',
      z
        .string()
        .transform((text) => new URL(text))
        .prefault('https://shop.example/'),
      (value) => value.searchParams.set('a', 'b'),
    ],
  ])(
    'that holds %s cannot be changed for another request, nor can such a claim',
    async (_name, value, change) => {
      const schema = z.object({ value });
      const { auth, cookie, signIn } = await signedIn({ data: schema, claims: schema });
      const shown = ({ data, user }) => inspect([data.value, user.value]);
      const session = await auth.getSession(cookie);
      const before = shown(session);
      for (const { value } of [session.data, session.user])
        await (async () => change(value))().catch(() => {});
      expect([shown(await auth.getSession(cookie)), shown((await signIn('bob')).session)]).toEqual([
        before,
        before,
      ]);
    },
  );
});

test('an API with its own token works beside a check at each request, where a refresh kills the last token', async () => {
  const { mock, another, events } = await world();
  const auth = another({ apis: [{ url: mock.apiUrl, audience: 'orders' }], roles: true });
  const cookie = await mock.signIn(auth);
  for (let i = 0; i < 12; i++) {
    const session = await (await auth.getSession(cookie)).revalidate();
    expect((await session.fetch(mock.apiUrl)).status).toBe(200);
  }
  expect([events.filter(({ type }) => type === 'warning'), mock.calls.reuse]).toEqual([[], 0]);
});
