import { memoryStore } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../support/http.js';
import { advance, sleep } from '../support/time.js';
import { BASE_URL, down, failure, faultyStore, signedIn } from '../support/world.js';

const DAY = 86_400;

test('a session shows its fields, from any kind of request', async () => {
  const { auth, cookie, session } = await signedIn();
  expect(session).toMatchObject({
    user: { sub: 'alice', email: 'alice@example.com' },
    sid: session.user.sid,
    scopes: ['openid', 'profile', 'email', 'offline_access'],
  });
  expect((session.expiresAt - session.createdAt) / 1000).toBeCloseTo(7 * DAY, -1);
  const headers = { cookie };
  for (const source of [new Request(BASE_URL, { headers }), new Headers(headers), { headers }, headers]) {
    expect((await auth.getSession(source)).id).toBe(session.id);
  }
});

test('its id is no cookie, and its user cannot be changed for the next request', async () => {
  const { auth, signIn } = await signedIn();
  const { session } = await signIn({ sub: 'carol', roles: ['reader'] });
  expect(await auth.getSession(`__Host-lanyard=${session.id}`)).toBeUndefined();
  expect(() => session.user.roles.push('admin')).toThrow(TypeError);
  expect(() => session.scopes.push('admin')).toThrow(TypeError);
});

test('use slides the idle time, up to maxAge, long after the ID token has expired', async () => {
  const { auth, cookie } = await signedIn();
  for (let day = 6; day < 30; day += 6) {
    advance(6 * DAY);
    expect(await auth.getSession(cookie)).toBeDefined();
    await sleep(1);
  }
  advance(6 * DAY + 1);
  expect(await auth.getSession(cookie)).toBeUndefined();
});

test('an idle session ends, and a background job does not keep it alive', async () => {
  const { auth, cookie, session } = await signedIn({ session: { idleTimeout: 100 } });
  advance(60);
  await (await auth.sessions.get(session.id)).accessToken();
  advance(41);
  expect(await auth.getSession(cookie)).toBeUndefined();
  expect((await failure(session.accessToken())).code).toBe('login_required');
});

test('a Cookie header that was seen before still reads the store, and follows the record', async () => {
  const { auth, another, cookie, session } = await signedIn();
  const header = `theme=dark; ${cookie}`;
  for (let i = 0; i < 2; i++) expect((await auth.getSession(header)).id).toBe(session.id);
  await another().sessions.end(session.id);
  expect(await auth.getSession(header)).toBeUndefined();
});

test('a shorter maxAge applies to sessions that exist', async () => {
  const { another, cookie } = await signedIn();
  advance(100);
  expect(await another({ session: { maxAge: 99 } }).getSession(cookie)).toBeUndefined();
});

test('each request is one read, with a throttled touch that is not awaited', async () => {
  const store = faultyStore();
  const { auth, cookie } = await signedIn({ store });
  const calls = [];
  store.before = (method) => {
    calls.push(method);
    return method === 'touch' ? new Promise(() => {}) : undefined;
  };
  await times(10, () => auth.getSession(cookie));
  await auth.getSession('other=1');
  expect(calls).toEqual(Array(10).fill('get'));
  advance(120);
  await times(10, () => auth.getSession(cookie));
  expect(calls.filter((method) => method !== 'get')).toEqual(['touch']);
});

test('a store that fails or hangs is store_unavailable, never anonymous', async () => {
  const store = faultyStore();
  const { auth, cookie } = await signedIn({ store });
  for (const before of [down, () => new Promise(() => {})]) {
    store.before = before;
    expect(await failure(auth.getSession(cookie))).toMatchObject({
      code: 'store_unavailable',
      status: 503,
      retryable: true,
    });
  }
  store.before = () => {};
  expect(await auth.getSession(cookie)).toBeDefined();
});

test('another client or issuer on the same store and secret sees nothing, and ends nothing', async () => {
  const { another, auth, cookie, session } = await signedIn();
  for (const other of [another({ clientId: 'other' }), another({ issuer: 'https://other.example' })]) {
    expect(await other.getSession(cookie)).toBeUndefined();
    expect(await other.sessions.end(session.id)).toBe(false);
    expect(await other.sessions.endAll('alice')).toBe(0);
  }
  expect(await auth.getSession(cookie)).toBeDefined();
});

test('claims that a new schema refuses are not handed out, and the record is kept', async () => {
  const { another, auth, cookie, events } = await signedIn();
  expect(
    await another({ claims: z.object({ groups: z.array(z.string()) }) }).getSession(cookie),
  ).toBeUndefined();
  expect(events.at(-1)).toMatchObject({
    code: 'unreadable_session',
    message: expect.stringContaining('groups'),
  });
  expect(await auth.getSession(cookie)).toBeDefined();
});

test('a full memory store refuses new sign-ins, and goes on refreshing the sessions that it has', async () => {
  const { signIn, session, mock } = await signedIn({ store: memoryStore({ maxSessions: 1 }) });
  await expect(signIn('bob')).rejects.toThrow('memory store is full');
  mock.expireAccessTokens();
  expect((await session.fetch(mock.apiUrl)).status).toBe(200);
  await session.end();
  expect((await signIn('bob')).session.user.sub).toBe('bob');
});
