import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { advance, gate } from '../../support/time.js';
import { MAX_ROLE_AGE } from './model.js';
import { modelWorld, PROVIDERS, SHAPES, USERS } from './model-world.js';

/**
 * Three apps share a store, and meet a random mix of requests, checks, calls, updates, changes of roles and addresses,
 * bans, logouts, outages, and late or stray answers. A plain model says what each user may see.
 */

const FAULTS = {
  down: ['userinfo', { status: 503 }],
  forbids: ['userinfo', { status: 403, body: {} }],
  refuses: ['userinfo', { status: 401, body: {} }],
  'gives no tokens': ['token', { status: 503 }],
  'refuses tokens oddly': ['token', { status: 400, body: { error: 'account_locked' } }],
};

/** Plays one scenario, and gives the first rule that it breaks. */
async function play(live, config, steps) {
  const { mock, apps, users, cookies, secrets, shown } = await modelWorld(live, config);
  const state = { fault: undefined, undo() {}, late: [], hadFault: false };
  const trail = [];
  const broken = (rule) => {
    if (rule) throw new Error(rule, { cause: trail });
  };
  const asksUserinfo = live.claimsFrom !== 'id_token';
  const refreshes = live.claimsFrom !== 'userinfo' && !live.isPreset;

  async function see(app, sub) {
    const session = await app.getSession(cookies.get(sub));
    const isLimited = config.checks === 'limited';
    const roleLimit = isLimited ? MAX_ROLE_AGE : Number.POSITIVE_INFINITY;
    const mayLackRoles = (isLimited && state.hadFault) || state.hadOddRefusal;
    broken(users.get(sub).brokenBy(session, { mayLackRoles, roleLimit }));
    return session;
  }
  function heal() {
    state.undo();
    state.fault = undefined;
    for (const user of users.values()) user.knows.refusal = false;
  }
  const release = () => Promise.all(state.late.splice(0).map((each) => each()));

  const actions = {
    request() {},
    async check({ app, sub, session, user }) {
      const refreshesBefore = mock.calls.token;
      const { code, message } = await session.revalidate().catch((error) => error);
      if (code && code !== 'login_required') {
        broken(!state.hadFault && `a check failed with ${code}, and nothing was wrong: ${message}`);
        // What one source has said counts, though the other has failed.
        const [failing] = FAULTS[state.fault] ?? [];
        const hasTold =
          failing === 'userinfo'
            ? live.idToken && !state.hadTokenFault
            : failing === 'token' && live.userinfo && refreshes && user.wasCheckedAsAdmin;
        user.knows.demotion ||= hasTold && !user.isAdmin;
        user.knows.refusal ||= state.fault === 'refuses tokens oddly' && mock.calls.token > refreshesBefore;
      } else {
        user.knows.demotion ||= !user.isAdmin && !code;
        user.knows.ban ||= user.isBanned && asksUserinfo;
        user.wasCheckedAsAdmin = user.isAdmin && !code && state.late.length === 0;
      }
      await see(app, sub);
    },
    /** One check meets a 401, and the next does not. */
    async stray({ app, sub, session, user }) {
      if (state.fault || state.hadTokenFault || state.late.length > 0 || user.isBanned) return;
      const undo = mock.fail(...FAULTS.refuses);
      await session.revalidate().catch(() => {});
      undo();
      advance(31);
      broken(!(await see(app, sub)) && 'one stray 401 has ended a session');
    },
    async refresh({ session, app }) {
      // Where the token endpoint is down, an expired token would keep userinfo from being asked at all.
      if (state.fault || state.hadTokenFault) return;
      mock.expireAccessTokens();
      await session.userinfo().catch(() => {});
      await (state.late.length === 0 && app.close());
    },
    async call({ session }) {
      const { code } = await session.fetch(mock.apiUrl).catch((error) => error);
      broken(code === 'invalid_config' && 'a call failed with invalid_config');
    },
    async update({ session, user }) {
      await session.update(({ count }) => ({ count: count + 1 }));
      user.updates++;
    },
    async slowCheck({ session }) {
      const [made, released] = [gate(), gate()];
      const undo = mock.intercept('userinfo', async (_request, next) => {
        undo();
        return next().finally(() => made.open() ?? released.opened);
      });
      const checking = session.revalidate().catch(() => {});
      await Promise.race([made.opened, checking]).then(undo);
      state.late.push(() => released.open() ?? checking);
    },
    release,
    demote: ({ user }) => user.demote(),
    promote: ({ user }) => !user.isAdmin && Object.assign(user, { wasCheckedAsAdmin: false }).promote(),
    move: ({ user }) => Object.assign(user, { isInSales: !user.isInSales }),
    changeAddress: ({ user }) => user.changeAddress(),
    ban: ({ user, sub }) => mock.suspend(sub) ?? Object.assign(user, { isBanned: true }),
    logOut: async ({ session, user }) => (await session.end()) ?? Object.assign(user, { isLoggedOut: true }),
    fail({ fault }) {
      heal();
      Object.assign(state, { fault, hadFault: true, undo: mock.fail(...FAULTS[fault]) });
      state.hadTokenFault ||= FAULTS[fault][0] === 'token';
      state.hadOddRefusal ||= fault === 'refuses tokens oddly';
      if (fault === 'refuses')
        for (const user of users.values())
          Object.assign(user, { mayBeWithheld: true, mayBeEnded: !config.isCapUsed });
    },
    heal,
    wait: () => advance(61),
  };

  try {
    for (const { action, app: index, sub, fault } of steps) {
      trail.push([action, sub, action === 'fail' ? fault : index].join(' '));
      // Eurofurence limits each user's requests in a second, and its 429 would be a fault that no step asked for.
      advance(1);
      const app = apps[index];
      const session = await see(app, sub);
      if (session || !NEEDS_SESSION.includes(action))
        await actions[action]({ app, sub, session, fault, user: users.get(sub) });
      await Promise.all(state.late.length > 0 ? [] : apps.map((each) => each.close()));
    }
    trail.push('all is well again');
    heal();
    await release();
    advance(61);
    Object.assign(state, { hadFault: false });
    for (const [sub, user] of users) {
      user.mayBeWithheld = user.mayBeEnded;
      const session = await see(apps[0], sub);
      // The second is for a source that lags.
      for (const app of session ? apps.slice(1) : []) await actions.check({ app, sub, session, user });
      broken(
        session &&
          user.isAdmin &&
          !user.isBanned &&
          !session.roles.includes('admin') &&
          'a role that was given did not arrive',
      );
    }
    broken(mock.calls.reuse > 0 && 'a refresh token was spent twice');
    const text = inspect(shown, { depth: null, maxArrayLength: null, maxStringLength: null });
    broken(secrets().some((token) => text.includes(token)) && 'a token is in the store or in an event');
  } catch (error) {
    return { rule: error.message, config, trail };
  } finally {
    await release();
    await mock.close();
  }
}

const NEEDS_SESSION = ['check', 'stray', 'refresh', 'call', 'update', 'slowCheck', 'logOut'];
const WEIGHTS = {
  check: 10,
  refresh: 3,
  changeAddress: 4,
  move: 3,
  stray: 1,
  call: 2,
  demote: 4,
  wait: 3,
  fail: 3,
  slowCheck: 3,
  release: 2,
  heal: 2,
  request: 1,
  update: 1,
  promote: 3,
  ban: 1,
  logOut: 1,
};

const scenario = fc.tuple(
  fc.record({
    checks: fc.constantFrom('none', 'periodic', 'limited'),
    shape: fc.constantFrom(...Object.keys(SHAPES)),
    startsAsAdmin: fc.boolean(),
    mergeUserinfo: fc.boolean(),
    hasApi: fc.boolean(),
    isCapUsed: fc.nat(5).map((n) => n === 5),
  }),
  fc.array(
    fc.record({
      action: fc.constantFrom(
        ...Object.entries(WEIGHTS).flatMap(([action, weight]) => Array(weight).fill(action)),
      ),
      app: fc.nat(2),
      sub: fc.constantFrom('ann', 'ann', 'ann', ...USERS),
      fault: fc.constantFrom(...Object.keys(FAULTS)),
    }),
    { minLength: 32, maxLength: 32 },
  ),
);

test.each(Object.entries(PROVIDERS))('the promises hold where %s', async (name, live) => {
  const seed = Number(process.env.SEED ?? 2200) + name.length;
  const found = [];
  for (const [config, steps] of fc.sample(scenario, {
    seed,
    numRuns: Number(process.env.RUNS ?? 12),
    unbiased: true,
  }))
    found.push(await play(live, config, steps));
  expect(found.filter(Boolean).map((each) => JSON.stringify(each))).toEqual([]);
});
