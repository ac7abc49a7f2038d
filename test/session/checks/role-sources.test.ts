import { describe, expect, test } from 'vitest';
import { z } from 'zod';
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

  test.each([
    ['the same groups', ['admin', 'staff'], ['admin', 'staff']],
    ['them in another order', ['staff', 'admin'], ['admin', 'staff']],
    ['one more', ['admin', 'staff', 'sales'], ['admin', 'staff']],
    ['one fewer', ['staff'], ['staff']],
  ])('a session from before the option was set, whose refresh brings %s', async (_name, groups, expected) => {
    const { mock, signIn, another } = await world({ roles: true });
    const { cookie } = await signIn(carol('admin', 'staff'));
    const auth = another({ claimsFrom: 'userinfo' });
    const before = await auth.getSession(cookie);
    editIdToken(mock, { groups });
    advance(3601);
    await before.accessToken();
    await auth.close();
    expect((await auth.getSession(cookie)).roles).toEqual(expected);
  });
});

describe.each([
  ['groups', (...groups) => ({ groups }), true],
  ['realm_access', (...roles) => ({ realm_access: { roles } }), (user) => user.realm_access.roles],
])('the two sources list the same %s in another order', (_name, claims, roles) => {
  test.each([[['staff']], [[]]])(
    'a role that userinfo has taken does not come back, leaving %j',
    async (left) => {
      const { mock, auth, signIn } = await world({ roles, session });
      const undo = editJson(mock, 'userinfo', claims('staff', 'admin'));
      const { cookie, session: first } = await signIn({ sub: 'carol', ...claims('admin', 'staff') });
      undo();
      mock.setUser({ sub: 'carol', ...claims(...left) });
      expect((await first.revalidate()).roles).toEqual(left);

      // The ID token still repeats the roles of the sign-in, in another order.
      editIdToken(mock, claims('staff', 'admin'));
      advance(3601);
      expect((await auth.getSession(cookie)).roles).toEqual(left);
    },
  );
});

test('a user keeps their roles where the two sources spell only some of them alike', async () => {
  const { mock, signIn } = await world({ roles: true, session });
  editJson(mock, 'userinfo', ({ groups }) => ({ groups: groups.map((group) => group.replace('/', '')) }));
  const { session: signedIn } = await signIn(carol('everyone', '/admin'));
  const groups = ['everyone', '/admin', '/sales'];
  mock.setUser(carol(...groups));
  editIdToken(mock, { groups });
  expect((await signedIn.revalidate()).roles).toEqual(groups);
});

describe('with a schema in "claims", where a check gets no ID token', () => {
  const list = z.array(z.string()).default([]);

  test('maxRoleAge ends a role that the schema makes of a claim that only the ID token has', async () => {
    const claims = z.object({ groups: list }).transform(({ groups }) => ({ roles: groups }));
    const { mock, auth, signIn } = await world({ claims, roles: true, session });
    editJson(mock, 'userinfo', { groups: undefined });
    const { cookie, session: first } = await signIn(carol('admin'));
    expect(first.roles).toEqual(['admin']);
    editJson(mock, 'token', { id_token: undefined });
    advance(3000);
    expect((await auth.getSession(cookie)).roles).toEqual([]);
  });

  test("a role that rests on no such claim stays, though the function relies on the schema's default", async () => {
    const roles = (user) => ['editor', ...user.teams.filter((team) => team === 'admin')];
    const claims = z.object({ teams: list });
    const { mock, auth, signIn } = await world({ ...NO_REFRESH, session, claims, roles });
    editJson(mock, 'userinfo', { teams: undefined });
    const { cookie } = await signIn({ sub: 'carol', teams: [] });
    advance(121);
    expect((await auth.getSession(cookie)).roles).toEqual(['editor']);
  });

  test('userinfo can bring the claim that a new schema requires', async () => {
    const { mock, another, signIn } = await world({ ...NO_REFRESH, session, roles: true });
    const { cookie } = await signIn(carol('admin'));
    editJson(mock, 'userinfo', { department: 'sales' });
    const auth = another({ claims: z.object({ department: z.string() }) });
    advance(61);
    expect((await auth.getSession(cookie))?.roles).toEqual(['admin']);
  });
});
