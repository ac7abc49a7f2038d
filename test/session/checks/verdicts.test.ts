import { createAuth } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../../support/http.js';
import { buildRelease, hasRelease, SECOND_RELEASE } from '../../support/released.js';
import { siteOf } from '../../support/site.js';
import { advance, eventually, gate, stopClockFor } from '../../support/time.js';
import { BASE_URL, editIdToken, editJson, failure, SCOPES, world } from '../../support/world.js';

const admin = (sub = 'carol') => ({ sub, groups: ['admin'] });
const roles = (user) => user.groups;
const CHECKED = { roles, session: { revalidateEvery: 60 } };
const failures = (events) => events.filter(({ operation }) => operation === 'revalidation');

/** Holds the next answer of an endpoint back, after the provider has made it. */
function holdNext(mock, endpoint) {
  const [made, released] = [gate(), gate()];
  const undo = mock.intercept(endpoint, async (_request, next) => {
    undo();
    const response = await next();
    made.open();
    return released.opened.then(() => response);
  });
  return { made: made.opened, release: released.open };
}

describe('unknown', () => {
  test("on Eurofurence, userinfo's 403 confirms nothing", async () => {
    const { mock, options, events } = await world(
      { scopes: [...SCOPES, 'groups'] },
      { profile: 'eurofurence' },
    );
    const auth = createAuth(eurofurence({ ...options, session: { revalidateEvery: 60, maxRoleAge: 100 } }));
    const cookie = await mock.signIn(auth, admin());
    const session = await auth.getSession(cookie);
    mock.fail('userinfo', { status: 403, body: {} });
    advance(50);
    expect(await failure(session.revalidate())).toMatchObject({
      code: 'provider_unavailable',
      upstreamStatus: 403,
    });
    const seen = [];
    for (let i = 0; i < 2; i++) seen.push(advance(31) ?? (await auth.getSession(cookie)).roles);
    expect([seen, failures(events).length]).toEqual([[['admin'], []], 3]);
  });

  test.each([
    ['brings no ID token', (mock) => editJson(mock, 'token', { id_token: undefined })],
    ['brings one that fails a check', (mock) => editIdToken(mock, { aud: 'other' })],
  ])('a refresh that %s confirms nothing', async (_name, spoil) => {
    const { mock, signIn, auth } = await world({ roles, claimsFrom: 'id_token' });
    const { session, cookie } = await signIn(admin());
    spoil(mock);
    expect([(await failure(session.revalidate())).status, (await auth.getSession(cookie)).roles]).toEqual([
      503,
      ['admin'],
    ]);
  });
});

describe('refused', () => {
  test('30 suspended admins are not served in any of three processes, and 25 sessions end', async () => {
    const { mock, signIn, another, events } = await world(CHECKED);
    const users = await times(30, (i) => signIn(admin(`user-${i}`)));
    const processes = await times(3, () => another());
    for (const { session } of users) mock.suspend(session.user.sub);
    for (const seconds of [61, 0, 31]) {
      advance(seconds);
      expect(await times(30, (i) => processes[(i + seconds) % 3].getSession(users[i].cookie))).toEqual(
        Array(30).fill(undefined),
      );
    }
    expect(events.filter(({ type }) => type === 'logout')).toHaveLength(25);
    advance(15 * 60);
    await times(30, (i) => processes[0].getSession(users[i].cookie));
    expect(events.filter(({ type }) => type === 'logout')).toHaveLength(30);
  });

  test('a userinfo that refuses half of all requests for 15 minutes costs at most 25 sessions', async () => {
    const { mock, signIn, auth, events } = await world({ session: { revalidateEvery: 150 } });
    const ended = () => events.filter(({ type }) => type === 'logout').length;
    const users = await times(60, (i) => signIn(`user-${i}`));
    let seed = 1;
    const undo = mock.intercept('userinfo', (_request, next) => {
      seed = (seed * 48271) % 2147483647;
      return seed % 2 ? next() : Response.json({}, { status: 401 });
    });
    const served = async () =>
      (await times(60, (i) => auth.getSession(users[i].cookie))).filter(Boolean).length;
    for (let round = 0; round < 5; round++) await (advance(170) ?? served());
    undo();
    advance(30);
    // Only two checks in a row that are refused end one.
    expect(await served()).toBe(60 - ended());
    expect(ended()).toBeLessThanOrEqual(25);
    expect(ended()).toBeGreaterThan(0);
  });

  test('a withheld session keeps its data, can do nothing, and returns only by userinfo', async () => {
    const { mock, signIn, auth } = await world({ roles, data: z.object({ cart: z.string().optional() }) });
    const others = await times(25, (i) => signIn(`user-${i}`));
    const { session, cookie } = await signIn(admin());
    await session.update(() => ({ cart: 'hat' }));
    const ended = session.ended();
    let undo = mock.fail('userinfo', { status: 401, body: {} });
    for (const each of [...others, { session }])
      expect((await failure(each.session.revalidate())).code).toBe('login_required');
    await ended;
    expect([await auth.sessions.get(session.id), await auth.sessions.list('carol')]).toEqual([undefined, []]);
    for (const call of [session.fetch(mock.apiUrl), session.update(() => ({}))].map(failure))
      expect((await call).code).toBe('login_required');

    undo();
    undo = mock.fail('userinfo', { status: 404, body: {} });
    expect(await (advance(31) ?? auth.getSession(cookie))).toBeUndefined();
    undo();
    expect(await (advance(31) ?? auth.getSession(cookie))).toMatchObject({
      roles: ['admin'],
      data: { cart: 'hat' },
    });
  });

  test("another suspended user's sign-in does not help", async () => {
    const { mock, signIn, auth } = await world(CHECKED);
    const { cookie } = await signIn('alice');
    for (const sub of ['alice', 'bob']) mock.suspend(sub);
    await signIn('bob');
    advance(61);
    expect(await auth.getSession(cookie)).toBeUndefined();
  });
});

describe('with roles alone', () => {
  test('revalidate() sees a suspension, and the loss of the last group', async () => {
    const { mock, signIn } = await world({ roles });
    const [first, second] = [await signIn(admin('first')), await signIn(admin('second'))];
    mock.suspend('first');
    mock.setUser({ sub: 'second' });
    expect([
      (await failure(first.session.revalidate())).code,
      (await second.session.revalidate()).roles,
    ]).toEqual(['login_required', []]);
  });

  test('a sign-in that meets an outage of userinfo leaves it to the next request, once', async () => {
    const { mock, auth } = await world({ roles });
    mock.fail('userinfo', { times: 1 });
    const cookie = await mock.signIn(auth, admin());
    await auth.getSession(cookie);
    const session = await auth.getSession(cookie);
    expect(mock.calls.userinfo).toBe(2);
    mock.setUser({ sub: 'carol' });
    expect((await session.revalidate()).roles).toEqual([]);
  });
});

describe('an older answer', () => {
  test('of userinfo is dropped once revalidate() has taken a role', async () => {
    const { mock, signIn, another, auth } = await world(CHECKED);
    const { cookie } = await signIn(admin());
    advance(61);
    const slow = holdNext(mock, 'userinfo');
    const [other, request] = [another(), auth.getSession(cookie)];
    await slow.made;
    mock.setUser({ sub: 'carol', groups: [] });
    expect((await (await other.sessions.list('carol'))[0].revalidate()).roles).toEqual([]);
    slow.release();
    await request;
    await auth.close();
    expect((await auth.getSession(cookie)).roles).toEqual([]);
  });

  test('of a refresh that was under way does not answer revalidate()', async () => {
    const { mock, signIn } = await world({ roles, claimsFrom: 'id_token' });
    const { session } = await signIn(admin());
    let groups = ['admin'];
    editIdToken(mock, {
      get groups() {
        return groups;
      },
    });
    const slow = holdNext(mock, 'token');
    const call = advance(3601) ?? session.accessToken();
    await slow.made;
    groups = [];
    const checking = session.revalidate();
    setTimeout(slow.release, 50);
    expect([(await checking).roles, mock.calls.reuse]).toEqual([[], 0]);
    await call;
  });

  test('from a process whose clock is ahead is replaced all the same', async () => {
    const { mock, signIn } = await world({ roles });
    const { session } = await signIn(admin());
    await (advance(30) ?? session.revalidate());
    mock.setUser({ sub: 'carol', groups: [] });
    expect((await (advance(-30) ?? session.revalidate())).roles).toEqual([]);
  });
});

describe('where userinfo cannot be read, the refresh decides', () => {
  test.each([
    ['an outage', { status: 503 }],
    ['a 403', { status: 403, body: {} }],
    ['an answer about someone else', { status: 200, body: { sub: 'other' } }],
  ])('after %s, also about a role that userinfo had given', async (_name, fault) => {
    const { mock, signIn, auth } = await world(CHECKED);
    const { cookie } = await signIn({ sub: 'carol', groups: [] });
    const rolesLater = async () => advance(61) ?? (await auth.getSession(cookie)).roles;
    mock.setUser(admin());
    const undo = editIdToken(mock, { groups: ['admin'] });
    expect(await rolesLater()).toEqual(['admin']);
    undo();
    mock.fail('userinfo', fault);
    expect(await rolesLater()).toEqual([]);
  });
});

test('where both sources have changed a list, a role counts only if both give it', async () => {
  const { mock, signIn } = await world({ roles });
  const { session } = await signIn({ sub: 'carol', groups: ['a', 'b', 'c'] });
  mock.setUser({ sub: 'carol', groups: ['a', 'b'] });
  editIdToken(mock, { groups: ['b', 'c'] });
  for (let i = 0; i < 2; i++) expect((await session.revalidate()).roles).toEqual(['b']);
});

describe('claimsFrom', () => {
  test('id_token never asks userinfo', async () => {
    const { mock, signIn } = await world({ ...CHECKED, claimsFrom: 'id_token' });
    const { session } = await signIn(admin());
    mock.setUser({ sub: 'carol', groups: ['staff'] });
    expect([(await session.revalidate()).roles, mock.calls.userinfo]).toEqual([['admin'], 0]);
  });

  test('userinfo is believed in full from the sign-in on, and no ID token adds to it', async () => {
    const { mock, signIn, auth } = await world({ ...CHECKED, claimsFrom: 'userinfo' });
    const undo = editIdToken(mock, { groups: ['from the token'], level: 9 });
    const { session, cookie } = await signIn(admin());
    expect([session.roles, session.user.level]).toEqual([['admin'], undefined]);
    mock.setUser({ sub: 'carol' });
    expect([(await session.revalidate()).roles, mock.calls.refresh]).toEqual([[], 0]);
    undo();
    editIdToken(mock, { groups: ['new'], roles: ['new'] });
    mock.expireAccessTokens();
    await session.fetch(mock.apiUrl);
    await auth.close();
    expect(Object.keys((await auth.getSession(cookie)).user)).not.toEqual(
      expect.arrayContaining([expect.stringMatching(/groups|roles/)]),
    );
  });
});

describe('maxRoleAge', () => {
  test('no demoted user is served while 128 checks wait for a slow userinfo', async () => {
    const { mock, signIn, auth } = await world({
      roles,
      claimsFrom: 'userinfo',
      session: { revalidateEvery: 60, maxRoleAge: 120 },
    });
    const users = await times(128, (i) => signIn(admin(`user-${i}`)));
    for (const { session } of users) mock.setUser({ sub: session.user.sub });
    const { app } = siteOf(auth, { '/admin': { role: 'admin' }, '/': {} });
    const get = (path, { cookie }) => app(new Request(BASE_URL + path, { headers: { cookie } }));
    const statuses = async (path) =>
      new Set((await times(128, (i) => get(path, users[i]))).map(({ status }) => status));
    // Userinfo answers a few, and keeps the others waiting for longer than a request waits.
    const [held, clock] = [gate(), stopClockFor(2)];
    let asked = 0;
    editJson(mock, 'userinfo', () => (++asked > 8 ? held.opened : undefined));
    advance(121);
    const waiting = statuses('/admin');
    await eventually(() => expect(asked).toBe(8 + 32));
    await clock.expire(120);
    expect(await waiting).toEqual(new Set([403, 503]));
    held.open();
    await eventually(async () => expect(await statuses('/admin')).toEqual(new Set([403])));
    expect(await statuses('/')).toEqual(new Set([200]));
  });

  test('needs revalidateEvery, and makes checks due if it is the shorter', async () => {
    await expect(world({ session: { maxRoleAge: 60 } })).rejects.toThrow('"session.maxRoleAge" needs');
    const { signIn, auth } = await world({ roles, session: { revalidateEvery: 600, maxRoleAge: 60 } });
    const { cookie } = await signIn(admin());
    expect((await (advance(61) ?? auth.getSession(cookie))).roles).toEqual(['admin']);
  });
});

describe('where one of two sources is silent', () => {
  const LIMITED = { roles, session: { revalidateEvery: 60, maxRoleAge: 120 } };

  test.each([
    { status: 503 },
    { status: 429, headers: { 'retry-after': '300' } },
    { status: 401, body: { error: 'invalid_client' } },
  ])('userinfo takes a role away while the token endpoint answers $status', async (fault) => {
    const { mock, auth, signIn } = await world(LIMITED);
    const { cookie, session } = await signIn({ sub: 'carol', groups: ['admin', 'staff'] });
    mock.fail('token', fault);
    mock.setUser({ sub: 'carol', groups: ['staff'] });
    advance(61);
    expect((await auth.getSession(cookie)).roles).toEqual(['staff']);
    await failure(session.revalidate());
    advance(61);
    expect((await auth.getSession(cookie)).roles).toEqual([]);
  });

  test('a refresh does not confirm roles that only userinfo gives', async () => {
    const { mock, auth, signIn } = await world({ ...LIMITED, mergeUserinfo: true });
    editIdToken(mock, { groups: undefined });
    const { cookie, session } = await signIn(admin());
    mock.fail('userinfo', { status: 403, body: {} });
    advance(121);
    expect(await failure(session.revalidate())).toMatchObject({ code: 'provider_unavailable' });
    expect((await auth.getSession(cookie)).roles).toEqual([]);
  });

  test('userinfo does not confirm roles that only the ID token gives', async () => {
    const { mock, signIn } = await world(LIMITED);
    editJson(mock, 'userinfo', { groups: undefined });
    const [{ session }, plain] = [await signIn(admin()), await signIn({ sub: 'dave' })];
    editJson(mock, 'token', { id_token: undefined });
    expect((await failure(session.revalidate())).message).toContain('no ID token');
    expect((await plain.session.revalidate()).roles).toEqual([]);
  });

  test('a refresh does not confirm a user whom userinfo refuses after an outage at sign-in', async () => {
    const { mock, auth, signIn } = await world(LIMITED);
    const mend = mock.fail('userinfo', { status: 503 });
    const { cookie } = await signIn(admin());
    mend();
    mock.suspend('carol');
    advance(121);
    expect((await auth.getSession(cookie)).roles).toEqual([]);
  });

  test('without roles or a refresh token, userinfo does for a profile that names the ID token', async () => {
    const { signIn } = await world({ profile: 'dex', scopes: 'openid profile', refreshTokens: false });
    const { session } = await signIn();
    expect((await session.revalidate()).user.sub).toBe('alice');
  });
});

describe('where both sources change', () => {
  const same = (groups) => groups;
  test.each([
    ['paths', same, (groups) => groups.map((each) => `/${each}`), roles, ['admin', 'a', 'b']],
    ['a lone string', (groups) => (groups.length === 1 ? groups[0] : groups), same, roles, ['admin']],
    [
      'an object in another order',
      (groups) => ({ list: groups }),
      (groups) => ({ list: groups.length > 2 ? groups.toReversed() : groups }),
      (user) => user.groups.list,
      ['admin', 'a', 'b'],
    ],
    ['a thin refreshed ID token', (groups) => (groups.length === 2 ? groups : undefined), same, roles, ['b']],
  ])('the new roles count, despite %s', async (_name, inIdToken, atUserinfo, roles, later) => {
    const { mock, signIn } = await world({ roles });
    let groups = ['admin', 'a'];
    editIdToken(mock, {
      get groups() {
        return inIdToken(groups);
      },
    });
    editJson(mock, 'userinfo', () => ({ groups: atUserinfo(groups) }));
    const { session } = await signIn();
    groups = later;
    expect((await session.revalidate()).roles).toEqual(later);
  });

  test('a new address at userinfo does not inherit the verification that a thin ID token left behind', async () => {
    const { mock, signIn } = await world({ roles });
    const { session } = await signIn({ sub: 'carol', email: 'a@x.example', email_verified: true });
    editIdToken(mock, { email: undefined, email_verified: undefined });
    editJson(mock, 'userinfo', { email: 'b@x.example', email_verified: undefined });
    const { user } = await session.revalidate();
    expect([user.email, user.email_verified]).toEqual(['b@x.example', undefined]);
  });
});

test.skipIf(!hasRelease)('a role that the second release saw during a deploy can be lost again', async () => {
  const released = await import(`${await buildRelease(SECOND_RELEASE)}/dist/index.js`);
  const { mock, auth, options, signIn } = await world({ ...CHECKED, mergeUserinfo: true });
  editIdToken(mock, { groups: undefined });
  const staff = { sub: 'carol', groups: ['staff'] };
  const { cookie } = await signIn(staff);
  mock.setUser(admin());
  advance(61);
  expect((await released.createAuth(options).getSession(cookie)).roles).toEqual(['admin']);
  mock.setUser(staff);
  advance(61);
  expect((await auth.getSession(cookie)).roles).toEqual(['staff']);
});
