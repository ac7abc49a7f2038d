import { inspect } from 'node:util';
import fc from 'fast-check';
import { decodeJwt } from 'jose';
import { createAuth } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../../support/http.js';
import { advance, gate } from '../../support/time.js';
import { editJson, faultyStore, SCOPES, watchTokens, world } from '../../support/world.js';

/**
 * Three apps share a store, and meet a random mix of requests, checks, calls, updates, demotions, bans, logouts,
 * outages and late answers. A plain model says what each user may see. Its rules are the three promises.
 */

const PROVIDERS = {
  'only the ID token is live': { idToken: true },
  'only userinfo is live': { userinfo: true },
  'both are live': { idToken: true, userinfo: true },
  'the provider is Eurofurence': { userinfo: true, isPreset: true },
};
const USERS = ['ann', 'ben', 'cat'];
const MAX_ROLE_AGE = 150;
const FAULTS = {
  down: ['userinfo', { status: 503 }],
  forbids: ['userinfo', { status: 403, body: {} }],
  refuses: ['userinfo', { status: 401, body: {} }],
  'gives no tokens': ['token', { status: 503 }],
};

/** What is true of one user, and what the apps must know by now. */
class Model {
  isAdmin = true;
  wasDemoted = false;
  isBanned = false;
  isLoggedOut = false;
  /** A check has seen the demotion, or the ban. */
  knows = { demotion: false, ban: false };
  /** Userinfo has refused this user by a fault, which may cost 25 sessions. */
  mayBeEnded = false;
  mayBeWithheld = false;
  demotedAt = Number.POSITIVE_INFINITY;
  updates = 0;

  /** Gives the rule that is broken if a request sees this session. `mayBeStale` if its roles may be too old. */
  brokenBy(session, { mayBeStale, roleLimit }) {
    if (!session)
      return this.isLoggedOut || this.isBanned || this.mayBeWithheld ? undefined : 'signed out by accident';
    if (this.isLoggedOut) return 'served after logout';
    if (this.knows.ban) return 'served after a check of the ban';
    const isAdmin = session.roles.includes('admin');
    if (isAdmin && this.knows.demotion) return 'admin after a check of the demotion';
    if (isAdmin && Date.now() - this.demotedAt > roleLimit * 1000) return 'admin for longer than maxRoleAge';
    if (!isAdmin && !this.wasDemoted && !mayBeStale) return 'lost a role that was never taken';
    return session.data.count === this.updates ? undefined : 'lost an update';
  }
}

async function setUp(live, { checks, mergeUserinfo, hasApi, isCapUsed }) {
  const writes = [];
  const store = Object.assign(faultyStore(), { before: (...call) => writes.push(call) });
  const session = {
    none: {},
    periodic: { revalidateEvery: 60 },
    limited: { revalidateEvery: 60, maxRoleAge: MAX_ROLE_AGE },
  }[checks];
  const { mock, options, events } = await world(
    { store, scopes: [...SCOPES, 'groups'] },
    { profile: live.isPreset ? 'eurofurence' : 'standard' },
  );
  const users = new Map(USERS.map((sub) => [sub, new Model()]));
  const groupsOf = (sub, isLive) => (isLive && users.get(sub)?.isAdmin === false ? undefined : ['admin']);

  const issued = watchTokens(mock);
  mock.intercept('token', async (request, next) => {
    const [form, response] = [new URLSearchParams(await request.text()), await next()];
    if (!response.ok) return response;
    const body = await response.json();
    const claims = decodeJwt(body.id_token);
    // An API's refresh has fewer scopes, and so fewer claims.
    const groups = form.has('resource') ? undefined : groupsOf(claims.sub, live.idToken);
    return Response.json({ ...body, id_token: await mock.sign({ ...claims, groups }) });
  });
  editJson(mock, 'userinfo', ({ sub }) => ({ groups: groupsOf(sub, live.userinfo) }));

  const all = {
    ...options,
    session,
    mergeUserinfo,
    roles: (user) => user.groups,
    data: z.object({ count: z.number().default(0) }),
    apis: hasApi ? [{ url: mock.apiUrl, resource: 'urn:api' }] : [],
  };
  const apps = await times(3, () => createAuth(live.isPreset ? eurofurence({ ...all, api: 'v1' }) : all));
  const signIn = (sub) => mock.signIn(apps[0], { sub, groups: ['admin'] });
  const cookies = new Map(await times(USERS.length, async (i) => [USERS[i], await signIn(USERS[i])]));
  if (isCapUsed) {
    await times(25, async (i) => {
      const banned = await apps[0].getSession(await signIn(`banned-${i}`));
      mock.suspend(`banned-${i}`);
      await banned.revalidate().catch(() => {});
    });
  }
  return {
    mock,
    apps,
    users,
    cookies,
    secrets: () => issued.flatMap((each) => [each.access_token, each.refresh_token]),
    shown: [writes, events],
  };
}

/** Plays one scenario, and gives the first rule that it breaks. */
async function play(live, config, steps) {
  const { mock, apps, users, cookies, secrets, shown } = await setUp(live, config);
  const state = { fault: undefined, undo() {}, late: [], hadFault: false, hadBlindCheck: false };
  const trail = [];
  const broken = (rule) => {
    if (rule) throw new Error(rule, { cause: trail });
  };
  // Where both sources are asked and userinfo cannot be read, the refresh decides, and knows only what it is told.
  const isBlind = () => state.fault === 'forbids' && !live.isPreset;

  async function see(app, sub) {
    const session = await app.getSession(cookies.get(sub));
    const isLimited = config.checks === 'limited';
    const roleLimit =
      isLimited && (live.idToken || !state.hadBlindCheck) ? MAX_ROLE_AGE : Number.POSITIVE_INFINITY;
    broken(users.get(sub).brokenBy(session, { mayBeStale: isLimited && state.hadFault, roleLimit }));
    return session;
  }
  const heal = () => state.undo() ?? Object.assign(state, { fault: undefined });
  const release = () => Promise.all(state.late.splice(0).map((each) => each()));

  const actions = {
    request() {},
    async check({ app, sub, session, user }) {
      const { code, message } = await session.revalidate().catch((error) => error);
      if (code && code !== 'login_required') {
        // A refresh that came before an outage of userinfo has told all the same.
        if (state.fault === 'down' && live.idToken && !state.hadTokenFault && !user.isAdmin)
          user.knows.demotion = true;
        return broken(!state.hadFault && `a check failed with ${code}, and nothing was wrong: ${message}`);
      }
      user.knows.demotion ||= !user.isAdmin && (live.idToken || !isBlind());
      user.knows.ban ||= user.isBanned && !isBlind();
      await see(app, sub);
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
    demote: ({ user }) =>
      user.isAdmin && Object.assign(user, { isAdmin: false, wasDemoted: true, demotedAt: Date.now() }),
    promote: ({ user }) =>
      Object.assign(user, {
        isAdmin: true,
        demotedAt: Number.POSITIVE_INFINITY,
        knows: { ...user.knows, demotion: false },
      }),
    ban: ({ user, sub }) => mock.suspend(sub) ?? Object.assign(user, { isBanned: true }),
    logOut: async ({ session, user }) => (await session.end()) ?? Object.assign(user, { isLoggedOut: true }),
    fail({ fault }) {
      heal();
      Object.assign(state, { fault, hadFault: true, undo: mock.fail(...FAULTS[fault]) });
      state.hadBlindCheck ||= isBlind();
      state.hadTokenFault ||= fault === 'gives no tokens';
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
      if (session) await actions.check({ app: apps[1], sub, session, user });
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

const NEEDS_SESSION = ['check', 'call', 'update', 'slowCheck', 'logOut'];
const WEIGHTS = {
  check: 7,
  call: 4,
  demote: 4,
  wait: 3,
  fail: 3,
  slowCheck: 3,
  release: 2,
  heal: 2,
  request: 1,
  update: 1,
  promote: 1,
  ban: 1,
  logOut: 1,
};

const scenario = fc.tuple(
  fc.record({
    checks: fc.constantFrom('none', 'periodic', 'limited'),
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
    { minLength: 24, maxLength: 24 },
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
