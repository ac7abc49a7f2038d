import { describe, expect, test } from 'vitest';
import { advance } from '../../support/time.js';
import { editIdToken, editJson, world } from '../../support/world.js';

const carol = (...groups) => ({ sub: 'carol', groups });
const session = { revalidateEvery: 60, maxRoleAge: 120 };
const NO_REFRESH = { scopes: 'openid profile', refreshTokens: false };

describe('a function in "roles" reads a claim that only the ID token has', () => {
  const roles = (user) => user.permissions;

  test.each([
    ['there is no refresh token', NO_REFRESH],
    ['a refresh brings no ID token', {}],
  ])('maxRoleAge ends the role where %s', async (_name, more) => {
    const { mock, auth, signIn } = await world({ roles, session, ...more });
    editJson(mock, 'userinfo', { permissions: undefined });
    const { cookie, session: first } = await signIn({ sub: 'carol', permissions: ['admin'] });
    expect(first.roles).toEqual(['admin']);
    editJson(mock, 'token', { id_token: undefined });
    mock.setUser({ sub: 'carol', permissions: [] });
    advance(3000);
    expect((await auth.getSession(cookie)).roles).toEqual([]);
  });
});

describe('a function in "roles" does not read the groups that only the ID token has', () => {
  const options = { ...NO_REFRESH, mergeUserinfo: true, roles: (user) => user.entitlements };
  async function setUp(more = {}) {
    const made = await world({ ...options, ...more });
    editJson(made.mock, 'userinfo', { groups: undefined, entitlements: ['admin'] });
    return { ...made, ...(await made.signIn(carol('everyone'))) };
  }

  test('revalidate() works', async () => {
    expect((await (await setUp()).session.revalidate()).roles).toEqual(['admin']);
  });

  test('the role that userinfo keeps giving outlasts maxRoleAge', async () => {
    const { auth, cookie } = await setUp({ session });
    advance(121);
    expect((await auth.getSession(cookie)).roles).toEqual(['admin']);
  });
});

describe("claimsFrom: 'userinfo', with no revalidateEvery", () => {
  test('a user whose sign-in met an outage of userinfo has roles on the next day', async () => {
    const { mock, auth, signIn } = await world({ roles: true, claimsFrom: 'userinfo' });
    const mend = mock.fail('userinfo');
    const { cookie } = await signIn(carol('admin'));
    mend();
    advance(20 * 3600);
    expect((await auth.getSession(cookie)).roles).toEqual(['admin']);
  });

  test('a refresh does not take the roles of a session from before the option was set', async () => {
    const { signIn, another } = await world({ roles: true });
    const { cookie } = await signIn(carol('admin'));
    const auth = another({ claimsFrom: 'userinfo' });
    const before = await auth.getSession(cookie);
    expect(before.roles).toEqual(['admin']);
    advance(3601);
    await before.accessToken();
    await auth.close();
    expect((await auth.getSession(cookie)).roles).toEqual(['admin']);
  });
});

describe('a role that userinfo has taken away', () => {
  test('does not come back where the two sources only listed the groups in another order', async () => {
    const { mock, auth, signIn } = await world({ roles: true, session });
    const undo = editJson(mock, 'userinfo', { groups: ['staff', 'admin'] });
    const { cookie, session: first } = await signIn(carol('admin', 'staff'));
    undo();
    mock.setUser(carol('staff'));
    expect((await first.revalidate()).roles).toEqual(['staff']);

    // The ID token still repeats the groups of the sign-in, in another order.
    editIdToken(mock, { groups: ['staff', 'admin'] });
    advance(3601);
    expect((await auth.getSession(cookie)).roles).toEqual(['staff']);
  });
});
