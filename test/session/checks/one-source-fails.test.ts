import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../../support/http.js';
import { buildRelease, hasRelease, SECOND_RELEASE } from '../../support/released.js';
import { advance, gate } from '../../support/time.js';
import { editIdToken, editJson, failure, world } from '../../support/world.js';

const carol = (...groups) => ({ sub: 'carol', groups });
const LIMITED = { roles: true, session: { revalidateEvery: 60, maxRoleAge: 120 } };

describe('maxRoleAge', () => {
  test('a refresh does not confirm a role that only userinfo gave', async () => {
    const { mock, auth, signIn } = await world(LIMITED);
    const { cookie } = await signIn(carol('staff'));
    const rolesLater = async () => advance(61) ?? (await auth.getSession(cookie)).roles;
    mock.setUser(carol('staff', 'admin'));
    expect(await rolesLater()).toEqual(['staff', 'admin']);

    // No ID token has ever said "admin", and from here on no source does.
    mock.setUser(carol('staff'));
    mock.fail('userinfo', { status: 403, body: {} });
    for (let i = 0; i < 10; i++) await rolesLater();
    expect(await rolesLater()).not.toContain('admin');
  });

  test('without a refresh token, userinfo does not confirm roles that only the ID token gives', async () => {
    const { mock, auth, signIn } = await world({
      ...LIMITED,
      scopes: 'openid profile',
      refreshTokens: false,
    });
    editJson(mock, 'userinfo', { groups: undefined });
    const { cookie, session } = await signIn(carol('admin'));
    expect(session.roles).toEqual(['admin']);
    mock.setUser(carol());
    advance(3000);
    expect.soft((await auth.getSession(cookie)).roles).toEqual([]);
    await expect(session.revalidate().then(({ roles }) => roles)).rejects.toMatchObject({ status: 503 });
  });

  test('where userinfo refuses every token, a session whose sign-in met its outage needs claimsFrom', async () => {
    const { mock, auth, signIn, another } = await world(LIMITED);
    let status = 401;
    mock.intercept('userinfo', () => Response.json({}, { status }));
    const lucky = await signIn({ sub: 'dave', groups: ['admin'] });
    status = 503;
    const cookie = await mock.signIn(auth, carol('admin'));
    status = 401;
    advance(2 * 3600);
    expect((await auth.getSession(lucky.cookie)).roles).toEqual(['admin']);
    expect((await auth.getSession(cookie)).roles).toEqual([]);
    expect((await another({ claimsFrom: 'id_token' }).getSession(cookie)).roles).toEqual(['admin']);
  });
});

describe('a role that userinfo has taken away', () => {
  test('does not come back with an ordinary refresh', async () => {
    const { mock, auth, signIn } = await world({ roles: true });
    const { cookie, session } = await signIn(carol('admin', 'staff'));
    mock.setUser(carol('staff'));
    expect((await session.revalidate()).roles).toEqual(['staff']);

    // The ID token still repeats the groups of the sign-in, in another order.
    editIdToken(mock, { groups: ['staff', 'admin'] });
    advance(3601);
    await session.accessToken();
    await auth.close();
    expect((await auth.getSession(cookie)).roles).toEqual(['staff']);
  });

  test('does not come back with an older answer, where the newer check was unknown', async () => {
    const { mock, auth, signIn, another } = await world(LIMITED);
    const { cookie, session } = await signIn(carol('admin', 'staff'));
    const [made, released] = [gate(), gate()];
    const undo = mock.intercept('userinfo', async (_request, next) => {
      undo();
      const response = await next();
      made.open();
      return released.opened.then(() => response);
    });
    const older = (await another().getSession(cookie)).revalidate();
    await made.opened;
    advance(1);
    mock.setUser(carol('staff'));
    mock.fail('token');
    await failure(session.revalidate());
    expect((await auth.getSession(cookie)).roles).toEqual(['staff']);
    released.open();
    await older;
    expect((await auth.getSession(cookie)).roles).toEqual(['staff']);
  });
});

describe.each(['this version', ...(hasRelease ? ['the second release'] : [])])('%s', (version) => {
  test.each([
    ['cannot be verified', (mock) => mock.rotateKeys().then(() => mock.fail('jwks'))],
    ['fails a check', (mock) => editIdToken(mock, { aud: 'other' })],
  ])(
    'signs a suspended user out although the new ID token %s',
    async (_name, spoil) => {
      const { mock, auth, options } = await world({
        roles: (user) => user.groups,
        session: { revalidateEvery: 60 },
      });
      const app =
        version === 'this version'
          ? auth
          : (await import(`${await buildRelease(SECOND_RELEASE)}/dist/index.js`)).createAuth(options);
      const cookie = await mock.signIn(auth, carol('admin'));
      await app.getSession(cookie);
      await spoil(mock);
      mock.suspend('carol');
      for (let i = 0; i < 2; i++) {
        advance(61);
        await app.getSession(cookie);
        await app.close();
      }
      expect((await app.getSession(cookie))?.roles).toBeUndefined();
    },
    120_000,
  );
});

describe('signing out other devices', () => {
  async function withWithheldSession() {
    const { mock, auth, signIn } = await world({ session: { revalidateEvery: 60 } });
    const others = await times(25, (i) => signIn(`user-${i}`));
    const stolen = await signIn('carol');
    const mend = mock.fail('userinfo', { status: 401, body: {} });
    advance(61);
    for (const { cookie } of [...others, stolen]) expect(await auth.getSession(cookie)).toBeUndefined();
    return { auth, mend, stolen, current: (await signIn('carol')).session };
  }

  test('list shows a withheld session as soon as it could return', async () => {
    const { auth, mend, stolen, current } = await withWithheldSession();
    mend();
    advance(31);
    expect((await auth.sessions.list('carol')).map(({ id }) => id)).toEqual([stolen.session.id, current.id]);
  });

  test('endAll with except ends it even while userinfo refuses everyone', async () => {
    const { auth, mend, stolen, current } = await withWithheldSession();
    expect(await auth.sessions.endAll('carol', { except: current.id })).toBe(1);
    mend();
    advance(31);
    expect(await auth.getSession(stolen.cookie)).toBeUndefined();
    expect(await auth.sessions.get(current.id)).toBeDefined();
    expect((await failure(auth.sessions.endAll('carol', { exept: current.id }))).code).toBe('invalid_config');
  });
});

describe("claimsFrom: 'userinfo'", () => {
  test('one claim that does not fit the schema takes the roles away, with a warning', async () => {
    const claims = z.object({ groups: z.array(z.string()).optional(), department: z.string().optional() });
    const { mock, signIn, events } = await world({ ...LIMITED, claimsFrom: 'userinfo', claims });
    editJson(mock, 'userinfo', { department: null });
    const { session } = await signIn(carol('admin'));
    expect(session.roles).toEqual([]);
    expect(events).toContainEqual({
      type: 'warning',
      code: 'roles',
      message: expect.stringContaining('department'),
    });
  });

  test.each([503, 403])("the ID token's roles do not count after a %i at sign-in", async (status) => {
    const { mock, auth, signIn } = await world({ roles: true, claimsFrom: 'userinfo' });
    editIdToken(mock, { groups: ['admin'] });
    mock.fail('userinfo', { status, body: {} });
    const { cookie, session } = await signIn(carol('staff'));
    expect(session.roles).toEqual([]);
    mock.expireAccessTokens();
    await session.fetch(mock.apiUrl);
    expect((await auth.getSession(cookie)).roles).toEqual([]);
    mock.reset();
    advance(31);
    expect((await auth.getSession(cookie)).roles).toEqual(['staff']);
  });
});

test('with an expired token and no refresh token, revalidate() asks for a sign-in and ends nothing', async () => {
  const { auth, signIn } = await world({ scopes: 'openid profile', refreshTokens: false });
  const { cookie, session } = await signIn();
  advance(3601);
  const error = await failure(session.revalidate());
  expect(await auth.getSession(cookie)).toBeDefined();
  expect(error.code).toBe('login_required');
});
