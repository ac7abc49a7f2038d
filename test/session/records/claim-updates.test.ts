import { createAuth } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { advance } from '../../support/time.js';
import { editIdToken, editJson, SCOPES, world } from '../../support/world.js';

const CAROL = {
  sub: 'carol',
  name: 'Carol',
  email: 'carol@example.com',
  email_verified: true,
  groups: ['admin', 'staff'],
};
const CHECKED = { session: { revalidateEvery: 300 } };
const REQUIRED = { claims: z.object({ groups: z.array(z.string()) }) };

/** `later(seconds)` gives the user as a request then sees them, after any refresh that an API call needs. */
async function signInCarol(made, auth = made.auth) {
  const cookie = await made.mock.signIn(auth, CAROL);
  return async (seconds) => {
    advance(seconds);
    const { user, accessToken } = await auth.getSession(cookie);
    if (seconds < 3600) return user;
    await accessToken();
    await auth.close();
    return (await auth.getSession(cookie)).user;
  };
}

describe('a refreshed ID token', () => {
  test.each([{}, { mergeUserinfo: true }])(
    'with %o, keeps the profile and loses any other claim',
    async (options) => {
      const made = await world(options);
      const later = await signInCarol(made);
      editIdToken(made.mock, {
        name: undefined,
        email: undefined,
        email_verified: undefined,
        groups: undefined,
      });
      for (let round = 0; round < 2; round++) {
        const user = await later(3601);
        expect(user).toMatchObject({ name: 'Carol', email: CAROL.email, email_verified: true });
        expect(user).not.toHaveProperty('groups');
      }
    },
  );

  test('with a new address does not inherit the verification of the old one', async () => {
    const made = await world();
    const later = await signInCarol(made);
    editIdToken(made.mock, { email: 'new@example.com', email_verified: undefined });
    const { email, email_verified } = await later(3601);
    expect([email, email_verified]).toEqual(['new@example.com', undefined]);
  });

  test('that omits a list which the schema requires empties it', async () => {
    const made = await world(REQUIRED);
    const later = await signInCarol(made);
    editIdToken(made.mock, { groups: undefined });
    expect([(await later(3601)).groups, (await later(3601)).groups]).toEqual([[], []]);
  });
});

describe('a role that is taken away is gone at the next check, and stays gone', () => {
  const atUserinfo = (mock, groups) => mock.setUser({ ...CAROL, groups });
  const inIdToken = (mock, groups) => editIdToken(mock, { groups });
  const SOURCES = {
    'userinfo, while ID tokens repeat it': [{}, () => {}, atUserinfo],
    'userinfo alone': [{ mergeUserinfo: true }, (mock) => inIdToken(mock, undefined), atUserinfo],
    'the ID token alone': [{}, (mock) => editJson(mock, 'userinfo', { groups: undefined }), inIdToken],
    'the ID token, while userinfo repeats it': [{}, () => {}, inIdToken],
    'the ID token, while userinfo refuses all': [
      {},
      (mock) => mock.fail('userinfo', { status: 401, body: {} }),
      inIdToken,
    ],
    'the ID token, with no userinfo': [
      {},
      (mock) => editJson(mock, 'discovery', { userinfo_endpoint: null }),
      inIdToken,
    ],
  };

  describe.each(Object.entries(SOURCES))('from %s', (_name, [options, prepare, change]) => {
    test.each([
      [['staff'], {}, ['staff']],
      [undefined, {}, undefined],
      [undefined, REQUIRED, []],
    ])('when groups becomes %j (%#)', async (groups, schema, expected) => {
      const made = await world({ ...CHECKED, ...options, ...schema });
      prepare(made.mock);
      const later = await signInCarol(made);
      expect((await later(301)).groups).toEqual(CAROL.groups);
      change(made.mock, groups);
      expect((await later(200)).groups).toEqual(CAROL.groups);
      for (const seconds of [101, 301, 3601]) expect((await later(seconds)).groups).toEqual(expected);
    });
  });

  test.each(['v1', 'v2'])(
    'on Eurofurence %s, in the shape of the ID token and with no refresh',
    async (api) => {
      const made = await world({ ...CHECKED, scopes: [...SCOPES, 'groups'] }, { profile: 'eurofurence' });
      const later = await signInCarol(made, createAuth(eurofurence({ ...made.options, api })));
      made.mock.setUser({ ...CAROL, groups: ['staff'], avatar: 'new.webp' });
      expect(await later(301)).toMatchObject({ groups: ['staff'], avatar: null });
      expect(made.mock.calls.refresh).toBe(0);
      expect((await later(3601)).groups).toEqual(['staff']);
    },
  );

  test('for a session from before revalidateEvery was set', async () => {
    const made = await world();
    const cookie = await made.mock.signIn(made.auth, CAROL);
    atUserinfo(made.mock, ['staff']);
    advance(301);
    expect((await made.another(CHECKED).getSession(cookie)).user.groups).toEqual(['staff']);
  });

  test('where userinfo has a shape that the schema refuses', async () => {
    const made = await world({ ...CHECKED, ...REQUIRED });
    editJson(made.mock, 'userinfo', ({ groups }) => ({ groups: groups.map((id) => ({ id })) }));
    const later = await signInCarol(made);
    expect((await later(301)).groups).toEqual(CAROL.groups);
    atUserinfo(made.mock, ['staff']);
    expect((await later(301)).groups).toEqual([]);
  });
});

test('a role that is given arrives at the next check, and userinfo sets no protocol claim', async () => {
  const made = await world(CHECKED);
  const later = await signInCarol(made);
  made.mock.setUser({ ...CAROL, roles: ['editor'], acr: 'gold' });
  const { roles, acr } = await later(301);
  expect([roles, acr]).toEqual([['editor'], undefined]);
});

describe('a session that never heard from userinfo', () => {
  test('does not get back from it a role that a refreshed ID token took away', async () => {
    const made = await world();
    const cookie = await made.mock.signIn(made.auth, CAROL);
    editIdToken(made.mock, { groups: ['staff'] });
    advance(3601);
    const session = await made.auth.getSession(cookie);
    await session.accessToken();
    for (let i = 0; i < 2; i++) expect((await session.revalidate()).user.groups).toEqual(['staff']);
  });

  test('loses its last group on Eurofurence', async () => {
    const { mock, options } = await world({ scopes: [...SCOPES, 'groups'] }, { profile: 'eurofurence' });
    const auth = createAuth(eurofurence(options));
    const session = await auth.getSession(await mock.signIn(auth, CAROL));
    editJson(mock, 'userinfo', { groups: undefined });
    expect((await session.revalidate()).roles).toEqual([]);
  });
});

test('a check whose new ID token cannot be verified does not count', async () => {
  const { mock, signIn } = await world();
  const { session } = await signIn(CAROL);
  editIdToken(mock, { groups: [] });
  await mock.rotateKeys();
  const undo = mock.fail('jwks');
  await expect(session.revalidate()).rejects.toMatchObject({ code: 'provider_unavailable' });
  undo();
  advance(2);
  expect((await session.revalidate()).user.groups).toEqual([]);
});
