import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { buildRelease, hasRelease, RELEASES } from '../../support/released.js';
import { groups, withSources } from '../../support/sources.js';

const CHECKED = { roles: (user) => user.groups };

describe.skipIf(!hasRelease)('beside earlier versions', { timeout: 180_000 }, () => {
  /** Carol signs in at the old version. The first had neither roles nor checks. */
  async function setUp(commit, idToken, userinfo, options = {}) {
    const { createAuth } = await import(`${await buildRelease(commit)}/dist/index.js`);
    let old;
    const made = await withSources(idToken, userinfo, { ...CHECKED, ...options }, (world) => {
      const { roles: _roles, session: _session, ...first } = world.options;
      old = createAuth(commit === RELEASES[0] ? first : world.options);
      return old;
    });
    return { ...made, old };
  }

  describe.each(RELEASES)('a session of %s', (commit) => {
    test.each([
      ['both sources', groups('admin', 'staff'), {}],
      ['userinfo, merged', {}, { mergeUserinfo: true }],
    ])('with roles from %s has them, and loses one at its next check', async (_name, idToken, options) => {
      const { says, read, check } = await setUp(commit, idToken, groups('admin', 'staff'), options);
      expect((await read()).roles).toEqual(['admin', 'staff']);
      says.userinfo = groups('staff');
      expect([(await check()).roles, (await check()).roles]).toEqual([['staff'], ['staff']]);
    });

    test.skipIf(commit === RELEASES[0])(
      'keeps what its checks had changed, and goes on from there',
      async () => {
        const { says, read, check, refresh, old, warnings } = await setUp(commit, groups('admin', 'staff'));
        says.userinfo = groups('staff', 'sales');
        expect((await check(old)).roles).toEqual(['staff', 'sales']);
        for (const step of [read, refresh, check]) expect((await step()).roles).toEqual(['staff', 'sales']);
        says.userinfo = groups('staff', 'legal');
        expect([(await check()).roles, warnings()]).toEqual([['staff', 'legal'], []]);
      },
    );
  });

  describe('the last release', () => {
    const start = (claims, options) => setUp(RELEASES.at(-1), claims, claims, options);

    test('does not take a role that the ID token has dropped from a userinfo that lags', async () => {
      const { says, check, old } = await start(groups('admin'), {
        claims: z.object({ groups: z.array(z.string()) }),
      });
      says.idToken = {};
      for (const app of [undefined, old, undefined]) expect((await check(app)).roles).toEqual([]);
    });

    test('does not give back the roles that an unreadable refusal has withheld', async () => {
      const { mock, read, check, old } = await start(groups('admin'));
      mock.fail('token', { status: 400, body: { error: 'account_locked' } });
      await check();
      await check(old);
      mock.fail('token');
      expect((await read()).roles).toEqual([]);
    });

    test('does not make this version forget that the two sources agreed', async () => {
      const { says, check, old } = await start(groups('a', 'b'));
      says.userinfo = groups('a', 'b', 'c');
      await check();
      await check(old);
      says.userinfo = groups('a', 'c');
      expect((await check()).roles).toEqual(['a', 'c']);
    });
  });

  describe.each([undefined, 'userinfo'])(
    'a process of the last release, with claimsFrom: %s',
    (claimsFrom) => {
      const start = (...sources) => setUp(RELEASES.at(-1), sources[0], sources[1], { claimsFrom });

      test('sees a loss, and does not undo it', async () => {
        const { says, read, check, refresh, old } = await start(groups('admin', 'staff'));
        says.userinfo = groups('staff');
        await check();
        for (const step of [read, refresh, check]) expect((await step(old)).roles).toEqual(['staff']);
      });

      test('sees the loss of a role that came after the sign-in', async () => {
        const { mock, says, both, read, check, old } = await start(groups('staff'));
        both(groups('staff', 'admin'));
        expect((await check()).roles).toEqual(['staff', 'admin']);
        mock.fail('token');
        says.userinfo = groups('staff');
        await check();
        for (const step of [read, check]) expect((await step(old)).roles).toEqual(['staff']);
      });

      test('may give a role back, which this version then takes away again', async () => {
        const { says, check, old } = await start(groups('admin', 'staff'));
        const rolesAt = async (app, ...names) => {
          says.userinfo = groups(...names);
          return (await check(app)).roles;
        };
        expect(await rolesAt(undefined, 'staff')).toEqual(['staff']);
        expect(await rolesAt(old, 'admin', 'staff')).toEqual(['admin', 'staff']);
        expect(await rolesAt(undefined, 'staff')).toEqual(['staff']);
      });
    },
  );
});
