import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { gzipSync } from 'node:zlib';
import { generateKeyPair, SignJWT } from 'jose';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../support/http.js';
import { advance, sleep } from '../support/time.js';
import {
  BASE_URL,
  clientWorld,
  editIdToken,
  failure,
  faultyStore,
  idClaims,
  logoutToken,
  signedIn,
  world,
} from '../support/world.js';

const MIB = 2 ** 20;
const nested = (depth) => '['.repeat(depth) + ']'.repeat(depth);

/** A body that never ends, and that counts what was taken from it. */
function endless(chunkSize, pauseMs = 0) {
  const source = { taken: 0 };
  source.body = new ReadableStream({
    async pull(controller) {
      await sleep(pauseMs);
      source.taken += chunkSize;
      controller.enqueue(new Uint8Array(chunkSize).fill(32));
    },
  });
  return source;
}

describe.each([
  ['discovery', ({ another }) => another().client.metadata()],
  ['jwks', async ({ another, mock }) => another().client.verifyIdToken(await mock.sign(idClaims(mock)))],
  ['token', ({ auth }) => auth.client.service({ apis: [] }).accessToken()],
  ['userinfo', ({ session }) => session.userinfo()],
  ['introspect', ({ auth }) => auth.client.introspect('token')],
  ['api', ({ session, mock }) => session.json(mock.apiUrl, z.unknown())],
])('from the %s endpoint', (endpoint, call) => {
  async function refusalOf(answer, options = {}) {
    const made = await signedIn(options);
    made.mock.intercept(endpoint, answer);
    return failure(call(made));
  }

  test('an endless answer is cut off at the limit', async () => {
    const source = endless(64 * 1024);
    expect(await refusalOf(() => new Response(source.body))).toMatchObject({
      code: 'invalid_response',
      message: expect.stringContaining('MiB'),
    });
    // The rest is what the sockets on the way can hold.
    expect(source.taken).toBeLessThan(40 * MIB);
  });

  test('a small answer that unpacks past the limit is cut off', async () => {
    const bomb = () =>
      new Response(gzipSync(Buffer.alloc(20 * MIB, 32)), { headers: { 'content-encoding': 'gzip' } });
    expect((await refusalOf(bomb)).message).toContain('MiB');
  });

  test('a trickling answer is cut off at the time-out', async () => {
    expect((await refusalOf(() => new Response(endless(1, 20).body), { timeout: 1 })).retryable).toBe(true);
  });

  test('deeply nested JSON is refused', async () => {
    const deep = async (_request, next) =>
      new Response((await (await next()).text()).replace('{', `{"deep":${nested(200_000)},`));
    expect((await refusalOf(deep)).message).toContain('JSON');
  });
});

test.each(['callback', 'backchannel-logout'])(
  'a form to %s is refused at 512 KiB, or when it trickles',
  async (route) => {
    const { post } = await world({ timeout: 1 });
    const source = endless(16 * 1024);
    expect((await post(route, { body: source.body, duplex: 'half' })).status).toBe(413);
    expect(source.taken).toBeLessThan(600 * 1024);
    expect((await post(route, { body: endless(1, 20).body, duplex: 'half' })).status).toBe(408);
  },
);

test('a JWT may have 256 KiB, and a bearer token 16 KiB', async () => {
  const { mock, client } = await clientWorld();
  const verify = async (changes) => client.verifyIdToken(await mock.sign(idClaims(mock, changes)));
  await expect(verify({ padding: 'x'.repeat(200_000) })).rejects.toThrow('"size" check');
  await expect(client.verifyAccessToken('x'.repeat(16_385), { audience: 'api' })).rejects.toThrow('16 KiB');
  expect(mock.calls.discovery).toBe(0);
  await expect(verify({ deep: JSON.parse(nested(1000)) })).rejects.toThrow('nested');
  expect((await verify({ padding: '[\\"'.repeat(35_000) })).sub).toBe('alice');
  expect(await client.introspect('x'.repeat(16_384))).toEqual({ active: false });
});

test('a user with thousands of groups has a small cookie, and can sign out', async () => {
  const { mock, signIn, post } = await world();
  editIdToken(mock, { groups: Array.from({ length: 5000 }, (_, i) => `group-number-${i}`) });
  const { cookie, session } = await signIn();
  expect([cookie.length, session.user.groups.length]).toEqual([58, 5000]);
  expect((await post('logout', { headers: { cookie } })).headers.get('location').length).toBeLessThan(200);
});

test('10,000 logout tokens with unknown kids cause a handful of key fetches, and a rotation still works', async () => {
  const { mock, post, signIn, auth } = await signedIn({ onEvent() {} });
  const deliver = async (logout_token) =>
    (await post('backchannel-logout', { body: new URLSearchParams({ logout_token }) })).status;
  const forged = await new SignJWT({})
    .setProtectedHeader({ alg: 'ES256' })
    .sign((await generateKeyPair('ES256')).privateKey);
  const withKid = (kid) =>
    forged.replace(/^[^.]*/, Buffer.from(JSON.stringify({ alg: 'ES256', kid })).toString('base64url'));
  const started = Date.now();
  for (let batch = 0; batch < 100; batch++) {
    expect(new Set(await times(100, (i) => deliver(withKid(`${batch}-${i}`))))).toEqual(new Set([400]));
  }
  expect(mock.calls.jwks).toBeLessThanOrEqual(2 + (Date.now() - started) / 5000);

  await mock.rotateKeys();
  const { session, cookie } = await signIn();
  await mock.rotateKeys();
  advance(5);
  expect(await deliver(await logoutToken(mock, { sid: session.sid }))).toBe(200);
  expect(await auth.getSession(cookie)).toBeUndefined();
});

test('sign-ins that are only started, and callbacks with no attempt, grow neither the store nor the heap', async () => {
  setFlagsFromString('--expose-gc');
  const gc = runInNewContext('gc');
  const store = faultyStore();
  const writes = [];
  store.before = (method) => method === 'get' || writes.push(method);
  const { auth, login, mock } = await world({ store, onEvent() {} });

  async function heapAfter(count) {
    for (let i = 0; i < count; i++) {
      const state = new URL((await auth.handle(new Request(login))).headers.get('location')).searchParams.get(
        'state',
      );
      const headers = { cookie: `__Host-lanyard=${state}` };
      await (
        await auth.handle(new Request(`${BASE_URL}/auth/callback?code=x&state=${state}`, { headers }))
      ).text();
    }
    for (let i = 0; i < 3; i++) await sleep(30).then(() => gc());
    return process.memoryUsage().heapUsed;
  }
  const warm = await heapAfter(2000);
  // Keeping as little as each state would take more.
  expect((await heapAfter(10_000)) - warm).toBeLessThan(700_000);
  expect([writes, mock.calls.token]).toEqual([[], 0]);
});
