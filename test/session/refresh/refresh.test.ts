import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { serve, times } from '../../support/http.js';
import { advance, eventually, gate, sleep, stopClockFor } from '../../support/time.js';
import {
  down,
  editIdToken,
  editJson,
  failure,
  faultyStore,
  signedIn,
  watchTokens,
  world,
} from '../../support/world.js';

const status = async (session, url, init?) => {
  const response = await session.fetch(url, init);
  await response.arrayBuffer();
  return response.status;
};

/** The session still works, and can still refresh. */
async function expectHealthy({ mock, auth, cookie }) {
  const session = await auth.getSession(cookie);
  mock.expireAccessTokens();
  expect(await status(session, mock.apiUrl)).toBe(200);
  expect(mock.calls.reuse).toBe(0);
}

describe('one refresh, however many want it', () => {
  test('50 calls at expiry', async () => {
    const { mock, auth, cookie, events } = await signedIn();
    advance(3601);
    const statuses = await times(50, async () => status(await auth.getSession(cookie), mock.apiUrl));
    expect(statuses).toEqual(Array(50).fill(200));
    expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0, api: 50 });
    expect(events.filter(({ type }) => type === 'refresh')).toMatchObject([{ sub: 'alice', rotated: true }]);
  });

  test('50 calls whose 401s arrive over half a second', async () => {
    const { mock, session } = await signedIn();
    mock.expireAccessTokens();
    let refused = 0;
    mock.intercept('api', async (_request, next) => {
      const response = await next();
      if (response.status === 401) await sleep(10 * refused++);
      return response;
    });
    expect(await times(50, () => status(session, mock.apiUrl))).toEqual(Array(50).fill(200));
    expect(refused).toBeGreaterThan(25);
    expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
  });

  test('a provider that answers with the same access token is still asked once', async () => {
    const { mock, session } = await signedIn();
    editJson(mock, 'token', { access_token: (await session.accessToken()).reveal() });
    advance(3601);
    await times(20, () => session.accessToken());
    expect(mock.calls.refresh).toBe(1);
  });

  test('rotation goes on for many rounds, also through an old Session object', async () => {
    const { mock, session } = await signedIn();
    for (let round = 0; round < 5; round++) {
      mock.expireAccessTokens();
      expect(await times(5, () => status(session, mock.apiUrl))).toEqual(Array(5).fill(200));
    }
    expect(mock.calls).toMatchObject({ refresh: 5, reuse: 0 });
  });

  test("one user's slow refresh does not hold up another's", async () => {
    const { mock, signIn, session } = await signedIn();
    const bob = await signIn('bob');
    const held = gate();
    const undo = mock.intercept('token', (_request, next) => held.opened.then(next));
    advance(3601);
    const slow = session.accessToken();
    await eventually(() => expect(mock.calls.token).toBe(3));
    undo();
    expect(await status(bob.session, mock.apiUrl)).toBe(200);
    held.open();
    await slow;
  });
});

describe('when to refresh', () => {
  test.each([
    [3600, 3560, 3575],
    [20, 12, 16],
  ])('a token of %i s is kept at %i s and renewed at %i s', async (accessTokenTtl, early, late) => {
    const { mock, session } = await signedIn({}, { accessTokenTtl });
    advance(early);
    await session.accessToken();
    expect(mock.calls.refresh).toBe(0);
    advance(late - early);
    await session.accessToken();
    expect(mock.calls.refresh).toBe(1);
  });

  test('a 401 without WWW-Authenticate counts, and a 403 does not', async () => {
    const { mock, session } = await signedIn();
    mock.fail('api', { status: 403, times: 1 });
    expect(await status(session, mock.apiUrl)).toBe(403);
    expect(mock.calls.refresh).toBe(0);
    mock.fail('api', { status: 401, times: 1 });
    expect(await status(session, mock.apiUrl)).toBe(200);
    expect(mock.calls.refresh).toBe(1);
  });

  test('an API that refuses a fresh token causes no refresh for 30 s, in any process', async () => {
    const broken = await serve((_req, res) => res.writeHead(401).end());
    const { mock, session, another, cookie } = await signedIn({ apis: [broken.url] });
    expect(await status(session, broken.url)).toBe(401);
    const elsewhere = await another().getSession(cookie);
    for (let i = 0; i < 5; i++) expect(await status(elsewhere, broken.url)).toBe(401);
    expect(mock.calls.refresh).toBe(1);

    mock.expireAccessTokens();
    expect(await status(session, mock.apiUrl)).toBe(200);
    expect(mock.calls.refresh).toBe(2);
    advance(31);
    await status(session, broken.url);
    expect(mock.calls.refresh).toBe(3);
  });

  test('refresh at expiry goes on during that pause, and is not repeated for its 401', async () => {
    const { mock, session } = await signedIn({}, { accessTokenTtl: 10 });
    mock.fail('api', { status: 401 });
    await status(session, mock.apiUrl);
    advance(11);
    expect(await status(session, mock.apiUrl)).toBe(401);
    expect(mock.calls).toMatchObject({ refresh: 2, api: 3 });
  });

  test('with no refresh token, a 401 is returned and an expired token names offline_access', async () => {
    const { mock, session, auth, cookie } = await signedIn({ scopes: ['openid'] });
    mock.expireAccessTokens();
    expect(await status(session, mock.apiUrl)).toBe(401);
    advance(3601);
    const error = await failure(session.fetch(mock.apiUrl));
    expect(error).toMatchObject({ code: 'login_required', status: 401 });
    expect(error.message).toContain('offline_access');
    expect((await auth.getSession(cookie)).user.sub).toBe('alice');
  });
});

describe('a failed refresh', () => {
  const challenge = { 'www-authenticate': 'Basic realm="x"' };

  test.each([
    ['provider_unavailable', { status: 503 }],
    ['provider_unavailable', { status: 429, body: { message: 'Too many' } }],
    ['provider_unavailable', { status: 500, body: { error: 'invalid_grant' } }],
    ['provider_unavailable', { status: 400, body: { error: 'temporarily_unavailable' } }],
    ['provider_unavailable', { status: 400, body: { error: 'server_error' } }],
    ['provider_unavailable', { status: 200 }],
    ['provider_unavailable', { status: 400 }],
    ['provider_unavailable', { status: 401 }],
    ['provider_unavailable', { status: 403 }],
    ['provider_unavailable', { status: 302, body: '', headers: { location: '/elsewhere' } }],
    ['provider_rejected', { status: 401, body: { error: 'invalid_client' } }],
    ['provider_rejected', { status: 401, body: { error: 'invalid_client' }, headers: challenge }],
    ['provider_rejected', { status: 403, body: { error: 'unauthorized_client' } }],
    ['provider_rejected', { status: 403, body: { error: 'Forbidden' } }],
    ['provider_rejected', { status: 401, body: '' }],
    ['invalid_response', { status: 200, body: {} }],
  ])('is %s, and keeps the session, for %j', async (code, answer) => {
    const made = await signedIn();
    made.mock.fail('token', { ...answer, times: 1 });
    advance(3601);
    expect((await failure(made.session.accessToken())).code).toBe(code);
    expect(made.events.at(-1)).toMatchObject({ type: 'refresh_failed', error: { code } });
    advance(5);
    await expectHealthy({ ...made, mock: { ...made.mock, expireAccessTokens() {} } });
  });

  test.each([
    { status: 400, body: { error: 'invalid_grant' } },
    { status: 401, body: { error: 'invalid_grant' }, headers: challenge },
    { status: 403, body: { error: 'invalid_grant' } },
    { status: 400, body: { error: 'invalid_request' } },
    { status: 401, body: { error: 'token_inactive' } },
    { status: 400, body: { error: 'invalid_scope' } },
    { status: 403, body: { error: 'scope_not_granted' } },
    { status: 400, body: { error: 'interaction_required' } },
    { status: 400, body: '' },
  ])('ends the session for %j', async (answer) => {
    const { mock, session, auth, cookie, events } = await signedIn();
    mock.expireAccessTokens();
    mock.fail('token', answer);
    const errors = await times(10, () => failure(session.fetch(mock.apiUrl)));
    expect(errors.map(({ code }) => code)).toEqual(Array(10).fill('login_required'));
    expect(await auth.getSession(cookie)).toBeUndefined();
    expect(mock.calls.token).toBe(2);
    expect(events).toContainEqual({
      type: 'logout',
      sessionId: session.id,
      sub: 'alice',
      reason: 'grant_ended',
    });
  });

  test('a cut connection keeps the session', async () => {
    const made = await signedIn();
    const undo = made.mock.intercept('token', down);
    made.mock.expireAccessTokens();
    expect(await failure(made.session.fetch(made.mock.apiUrl))).toMatchObject({
      code: 'provider_unavailable',
      retryable: true,
    });
    undo();
    advance(5);
    await expectHealthy(made);
  });

  test('the access token is used while it lasts', async () => {
    const { mock, session } = await signedIn();
    mock.fail('token');
    advance(3580);
    for (let i = 0; i < 5; i++) expect(await status(session, mock.apiUrl)).toBe(200);
    expect(mock.calls.token).toBeLessThanOrEqual(3);
  });

  test('every process backs off for Retry-After', async () => {
    const { mock, session, another, cookie } = await signedIn();
    mock.fail('token', { status: 429, headers: { 'retry-after': '20' }, times: 1 });
    advance(3601);
    expect((await failure(session.accessToken())).retryAfter).toBe(20);
    advance(10);
    await failure((await another().getSession(cookie)).accessToken());
    expect(mock.calls.token).toBe(2);
    advance(10);
    expect(await status(session, mock.apiUrl)).toBe(200);
  });

  test('without Retry-After, the back-off never passes 5 s', async () => {
    const { mock, session } = await signedIn();
    mock.fail('token');
    advance(3601);
    for (let i = 0; i < 8; i++) {
      await failure(session.accessToken());
      advance(5);
    }
    expect(mock.calls.token).toBe(9);
  });

  test('a rotated refresh token is kept even if the rest of the answer is unusable', async () => {
    const made = await signedIn();
    const undo = editJson(made.mock, 'token', { access_token: undefined });
    made.mock.expireAccessTokens();
    expect((await failure(made.session.fetch(made.mock.apiUrl))).code).toBe('invalid_response');
    undo();
    advance(5);
    await expectHealthy(made);
  });
});

describe('a caller that stops waiting', () => {
  test('by abort, ends only its own wait', async () => {
    const made = await signedIn();
    const { mock, session } = made;
    const held = gate();
    editJson(mock, 'token', () => held.opened);
    advance(3601);
    const abort = new AbortController();
    const first = failure(session.fetch(mock.apiUrl, { signal: abort.signal }));
    const second = status(session, mock.apiUrl);
    await eventually(() => expect(mock.calls.refresh).toBe(1));
    abort.abort();
    expect((await first).name).toBe('AbortError');
    held.open();
    expect(await second).toBe(200);
    await expectHealthy(made);
  });

  test('by timeout, does not lose the answer that comes later', async () => {
    const made = await signedIn({ timeout: 30 });
    const held = gate();
    editJson(made.mock, 'token', () => held.opened);
    advance(3601);
    const [clock, call] = [stopClockFor(30), failure(made.session.accessToken())];
    await eventually(() => expect(made.mock.calls.refresh).toBe(1));
    await clock.expire();
    expect((await call).code).toBe('provider_unavailable');
    held.open();
    await made.auth.close();
    expect(await status(made.session, made.mock.apiUrl)).toBe(200);
    expect(made.mock.calls.refresh).toBe(1);
    await expectHealthy(made);
  });
});

describe('the ID token of a refresh', () => {
  async function refreshWith(changes, options = {}) {
    const made = await signedIn(options);
    const issued = watchTokens(made.mock);
    const undo = editIdToken(made.mock, { name: 'New Name', ...changes });
    advance(3601);
    const outcome = await made.session.accessToken().catch((error) => error);
    await made.auth.close();
    undo();
    return { ...made, issued, outcome, after: await made.auth.getSession(made.cookie) };
  }

  test('brings new claims', async () => {
    expect((await refreshWith({})).after.user.name).toBe('New Name');
  });

  test.each([{ sub: 'bob' }, { iss: 'https://other.example/' }])(
    'ends the session if it has %o',
    async (changes) => {
      const { outcome, after, auth, issued } = await refreshWith(changes);
      expect(outcome.code).toBe('login_required');
      expect(after).toBeUndefined();
      expect(await auth.client.introspect(issued[0].refresh_token)).toEqual({ active: false });
    },
  );

  test.each([{ aud: 'other' }, { exp: 1 }, { nonce: 'other' }, { email: 7.5 }])(
    'is passed over if it has %o, and the new tokens are kept',
    async (changes) => {
      const made = await refreshWith(changes, { claims: z.object({ email: z.string() }) });
      expect(made.after.user.name).toBe('Alice Example');
      expect(made.events.at(-1)).toMatchObject({ type: 'failure', operation: 'id_token' });
      await expectHealthy(made);
    },
  );

  test.each(['fails', 'hangs'])('leaves the session working when the key set %s', async (how) => {
    const made = await signedIn();
    await made.mock.rotateKeys();
    editIdToken(made.mock, { name: 'New Name' });
    how === 'fails' ? made.mock.fail('jwks') : made.mock.delay('jwks', 600);
    await expectHealthy(made);
    await expectHealthy(made);
    expect((await made.auth.getSession(made.cookie)).user.name).toBe('Alice Example');
  });
});

describe('a store that fails during a refresh', () => {
  test('before the token is spent, spends nothing', async () => {
    const store = faultyStore();
    const made = await signedIn({ store });
    store.before = (method) => method === 'replace' && down();
    made.mock.expireAccessTokens();
    expect((await failure(made.session.fetch(made.mock.apiUrl))).code).toBe('store_unavailable');
    expect(made.mock.calls.refresh).toBe(0);
    store.before = () => {};
    await expectHealthy(made);
  });

  test('after the token is spent, holds the new ones unused until they are saved', async () => {
    const store = faultyStore();
    const made = await signedIn({ store, timeout: 30 });
    const undo = editJson(made.mock, 'token', () => {
      store.before = down;
    });
    advance(3601);
    const [clock, call] = [stopClockFor(30), failure(made.session.fetch(made.mock.apiUrl))];
    await eventually(async () => expect((await made.auth.health()).store.unsavedTokens).toBe(1));
    await clock.expire();
    expect((await call).code).toBe('store_unavailable');
    expect(made.mock.calls.api).toBe(0);
    undo();
    store.before = () => {};
    await made.auth.close();
    await expectHealthy(made);
  });

  test('a holder that lost its lease while the provider is slow keeps the next one waiting', async () => {
    const store = faultyStore();
    const made = await signedIn({ store });
    const held = gate();
    editJson(made.mock, 'token', () => held.opened);
    advance(3601);
    const first = made.session.accessToken();
    await eventually(() => expect(made.mock.calls.refresh).toBe(1));

    store.before = down;
    advance(11);
    const second = (await made.another({ store: store.inner }).getSession(made.cookie)).accessToken();
    await sleep(300);
    store.before = () => {};
    await sleep(4000);
    held.open();
    expect((await second).reveal()).toBe((await first).reveal());
    expect(made.mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
  });
});

test('logout during a refresh wins, and the late tokens are revoked', async () => {
  const { mock, auth, signIn } = await world();
  const issued = watchTokens(mock);
  const { session, cookie } = await signIn();
  const held = gate();
  editJson(mock, 'token', () => held.opened);
  advance(3601);
  const call = failure(session.accessToken());
  await eventually(() => expect(issued).toHaveLength(2));
  await session.end();
  held.open();
  expect((await call).code).toBe('login_required');
  await auth.close();
  expect(await auth.getSession(cookie)).toBeUndefined();
  expect(await auth.client.introspect(issued[1].refresh_token)).toEqual({ active: false });
});
