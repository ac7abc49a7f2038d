import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { realWorld } from '../../support/oidc-provider.js';
import { groups, withSources } from '../../support/sources.js';
import { advance } from '../../support/time.js';
import { failure, faultyStore, world } from '../../support/world.js';

const list = z.array(z.string());
const NAMES_THE_OPTION = [expect.stringContaining('claimsFrom')];

describe.each([undefined, 'id_token', 'userinfo'])('with claimsFrom: %s', (claimsFrom) => {
  const start = (claims, options = {}) => withSources(claims, claims, { claimsFrom, ...options });

  test('a new address does not get the verification that a check saw', async () => {
    const { says, check, refresh } = await start({ email: 'carol@corp.test', email_verified: false });
    const verified = { email: 'carol@corp.test', email_verified: true };
    says[claimsFrom === 'id_token' ? 'idToken' : 'userinfo'] = verified;
    expect((await check()).user).toMatchObject(verified);
    says.idToken = { email: 'boss@corp.test', email_verified: false };
    expect((await refresh()).user).toMatchObject(says.idToken);
  });

  test.each([undefined, null])('roles that become %s do not make groups count', async (roles) => {
    const { both, check } = await start({ roles: ['viewer'], groups: ['admin'] });
    both({ roles, groups: ['admin'] });
    expect([(await check()).roles, (await check()).roles]).toEqual([[], []]);
    both({ roles: ['editor'], groups: ['admin'] });
    expect((await check()).roles).toEqual(['editor']);
  });

  test.each([[[{ groups: 7 }]], [[groups('admin'), {}, {}]]])(
    'nor do they after the stray answers %j',
    async (strays) => {
      const claims = z.object({ roles: list.optional(), groups: list.optional() });
      const { both, check } = await start({ roles: ['viewer'], groups: ['admin'] }, { claims });
      for (const answer of [...strays, groups('admin')]) {
        both(answer);
        expect((await check()).roles).toEqual([]);
      }
    },
  );

  test('null for a list that the user never had takes no role', async () => {
    const { both, check } = await start(
      { roles: ['admin'] },
      { claims: z.object({ groups: list.optional() }) },
    );
    both({ roles: ['admin'], groups: null });
    expect((await check()).roles).toEqual(['admin']);
  });

  test('a required claim that does not fit keeps no other claim that has changed', async () => {
    const claims = z.object({ department: z.string() });
    const { both, check } = await start({ groups: ['admin'], department: 'sales' }, { claims });
    both({ groups: ['staff'], department: 7 });
    expect((await check()).user.groups).toBeUndefined();
  });

  test.each([
    ['every refresh', () => true, []],
    ["one API's refresh", (form) => form.includes('resource='), ['admin']],
  ])("an API's call meets an unreadable refusal of %s", async (_name, isRefused, roles) => {
    const apis = [{ url: 'https://notes.example', resource: 'urn:notes' }];
    const { mock, read } = await start(groups('admin'), { apis, session: {} });
    mock.intercept('token', async (request, next) =>
      isRefused(await request.text()) ? Response.json({ error: 'account_locked' }, { status: 400 }) : next(),
    );
    const error = await failure((await read()).accessToken('https://notes.example'));
    expect([error.code, error.providerError, (await read()).roles]).toEqual([
      'provider_rejected',
      'account_locked',
      roles,
    ]);
  });

  test('null empties an optional list, and leaves other roles', async () => {
    const claims = z.object({ groups: list.optional(), teams: list });
    const roles = (user) => [...user.groups, ...user.teams];
    const { both, check, warnings } = await start({ groups: ['admin'], teams: ['red'] }, { claims, roles });
    both({ groups: null, teams: ['red'] });
    expect([(await check()).roles, (await check()).roles, warnings()]).toEqual([['red'], ['red'], []]);
  });

  test.each([
    ['an optional claim', z.string().optional(), undefined],
    ['a required one', z.string(), 'sales'],
  ])('%s that does not fit withholds the roles until it does', async (_name, department, meanwhile) => {
    const good = { groups: ['admin'], department: 'sales' };
    const { both, check, warnings } = await start(good, { claims: z.object({ department }) });
    both({ ...good, department: 7 });
    for (let i = 0; i < 2; i++) {
      const { roles, user } = await check();
      expect([roles, user.department]).toEqual([[], meanwhile]);
    }
    expect(warnings()).toContainEqual(expect.stringContaining('department'));
    both(good);
    expect(await check()).toMatchObject({ roles: ['admin'], user: good });
  });

  test('a refusal that Lanyard cannot read withholds the roles, through an outage, until a refresh succeeds', async () => {
    const { mock, read, refresh } = await start(groups('admin'), { session: {} });
    let mend = mock.fail('token', { status: 400, body: { error: 'account_locked' } });
    expect((await refresh()).roles).toEqual([]);
    mend();
    mend = mock.fail('token');
    expect((await (advance(31) ?? read())).roles).toEqual([]);
    mend();
    expect((await (advance(31) ?? read())).roles).toEqual(['admin']);
  });

  test.each([
    { status: 503 },
    { status: 400, body: { error: 'temporarily_unavailable' } },
    { status: 401, body: { error: 'invalid_client' } },
    { status: 400, body: { error: 'unauthorized_client' } },
    { status: 400, body: { error: 'unsupported_grant_type' } },
    {
      status: 400,
      body: { error: 'invalid_scope', error_description: 'The client is not allowed to ask for it.' },
    },
    { status: 400, body: { error: 'invalid_request', error_description: 'That grant type is not enabled.' } },
    { status: 404, body: {} },
  ])('%j from the token endpoint takes no role', async (fault) => {
    const { mock, refresh } = await start(groups('admin'));
    mock.fail('token', fault);
    expect((await refresh()).roles).toEqual(['admin']);
  });

  test('a user with 3,000 groups loses one', async () => {
    const all = Array.from({ length: 3000 }, (_, i) => `g${i}`);
    const { both, check } = await start(groups(...all));
    both(groups(...all.slice(1)));
    expect([(await check()).roles, (await check()).roles]).toEqual([all.slice(1), all.slice(1)]);
  });

  test('a record does not grow with claims that differ in every answer', async () => {
    const [store, sizes] = [faultyStore(), []];
    store.before = (method, _key, _old, value) => method === 'replace' && sizes.push(value.length);
    const { says, check } = await start(groups('admin'), { store });
    const sizeAfter = async (from, to) => {
      for (let i = from; i < to; i++) {
        const noise = (n) => ({
          groups: ['admin'],
          one: `v${n}`,
          many: [`v${n}`],
          keys: { [n]: 1 },
          [`c${n}`]: 1,
        });
        Object.assign(says, { idToken: noise(i), userinfo: noise(i + 500) });
        expect((await check()).roles).toEqual(['admin']);
      }
      return sizes.at(-1);
    };
    const early = await sizeAfter(100, 112);
    expect(await sizeAfter(112, 140)).toBeLessThanOrEqual(early);
  });
});

test("mergeUserinfo does not verify the ID token's address with the flag of another", async () => {
  const other = { email: 'b@x.example', email_verified: true };
  const { read } = await withSources({ email: 'a@x.example' }, other, { mergeUserinfo: true });
  const { email, email_verified } = (await read()).user;
  expect([email, email_verified]).toEqual(['a@x.example', undefined]);
});

describe.each([undefined, 'userinfo'])('a 401 from userinfo, with claimsFrom: %s', (claimsFrom) => {
  const options = { claimsFrom, data: z.object({ cart: z.string().optional() }) };
  const REFUSAL = { status: 401, body: { error: 'invalid_token' } };
  const logouts = (events) => events.filter(({ type }) => type === 'logout');

  test('withholds the session, and ends it only if the next check meets one too', async () => {
    const { mock, read, check, events } = await withSources(groups('admin'), undefined, options);
    await (await read()).update(() => ({ cart: 'hat' }));
    for (let i = 0; i < 2; i++) {
      const mend = mock.fail('userinfo', REFUSAL);
      expect(await check()).toBeUndefined();
      mend();
      expect(await (advance(31) ?? read())).toMatchObject({ roles: ['admin'], data: { cart: 'hat' } });
    }
    mock.fail('userinfo', REFUSAL);
    expect([await check(), logouts(events).length]).toEqual([undefined, 0]);
    expect([await check(), logouts(events).length]).toEqual([undefined, 1]);
  });

  test('counts once for checks that began together in several processes', async () => {
    const { mock, read, check, another, events } = await withSources(groups('admin'), undefined, options);
    const apps = [another(), another(), another()];
    const mend = mock.fail('userinfo', REFUSAL);
    advance(61);
    await Promise.all(apps.map(read));
    await Promise.all(apps.map((app) => app.close()));
    mend();
    expect([(await check())?.roles, logouts(events)]).toEqual([['admin'], []]);
  });

  test("does not come of the scopes of the only API, which a check's refresh leaves out", async () => {
    const apis = [{ url: 'https://notes.example', scopes: 'notes.read' }];
    const { mock, auth, signIn } = await world({
      claimsFrom,
      apis,
      roles: true,
      session: { revalidateEvery: 60 },
    });
    const wide = new Set();
    mock.intercept('token', async (request, next) => {
      const [form, body] = [new URLSearchParams(await request.text()), await (await next()).json()];
      const scope = form.get('scope') ?? body.scope;
      if (scope.includes('notes.read')) wide.add(`Bearer ${body.access_token}`);
      return Response.json({ ...body, scope });
    });
    mock.intercept('userinfo', (request, next) =>
      wide.has(request.headers.get('authorization')) ? Response.json({}, { status: 401 }) : next(),
    );
    const { cookie } = await signIn({ sub: 'carol', groups: ['admin'] });
    for (const seconds of [61, 3601])
      expect((await (advance(seconds) ?? auth.getSession(cookie)))?.roles).toEqual(['admin']);
  });
});

describe('where no source is named', () => {
  test('a role that both added is lost at userinfo while the token endpoint is down', async () => {
    const { mock, says, both, check } = await withSources(groups('staff'));
    both(groups('staff', 'admin'));
    expect((await check()).roles).toEqual(['staff', 'admin']);
    mock.fail('token');
    says.userinfo = groups('staff');
    expect((await check()).roles).toEqual(['staff']);
  });

  test('a user gains nothing that only userinfo lists by leaving another group', async () => {
    const { says, check, warnings } = await withSources(groups('staff'), groups('staff', 'choir', 'admin'));
    says.userinfo = groups('staff', 'admin');
    expect([(await check()).roles, warnings()]).toEqual([['staff'], NAMES_THE_OPTION]);
  });

  test('a 403 from a userinfo that took the session before confirms nothing', async () => {
    const session = { revalidateEvery: 60, maxRoleAge: 100 };
    const { mock, check, read } = await withSources(groups('admin'), undefined, { session });
    mock.fail('userinfo', { status: 403, body: {} });
    expect([(await check()).roles, (await check()).roles]).toEqual([['admin'], []]);
    expect((await failure((await read()).revalidate())).status).toBe(503);
  });

  test.each([404, 503])('a check that meets a %i at userinfo still sees a dead grant', async (status) => {
    const { mock, check } = await withSources({}, {}, { roles: undefined });
    mock.fail('userinfo', { status, body: {} });
    mock.revokeGrants();
    expect(await check()).toBeUndefined();
  });

  test("an answer that does not fit is mended by its own source, and not by the other's", async () => {
    const { says, check, refresh } = await withSources(groups('admin'), undefined, {
      claims: z.object({ groups: list.optional() }),
    });
    says.userinfo = { groups: 7 };
    await check();
    const { roles, user } = await refresh();
    expect([roles, user.groups]).toEqual([[], undefined]);
    says.userinfo = groups('admin');
    expect((await check()).roles).toEqual(['admin']);
  });

  test('sources that disagree at the sign-in cause a warning, but only if it is about roles', async () => {
    const warningsFor = async (...sources) => (await withSources(...sources)).warnings();
    expect(await warningsFor(groups('admin', 'staff'), groups('staff'))).toEqual(NAMES_THE_OPTION);
    expect(await warningsFor(groups('admin'), {})).toEqual(NAMES_THE_OPTION);
    expect(await warningsFor({ ...groups('a', 'b'), hd: 'x' }, { ...groups('b', 'a'), desk: 7 })).toEqual([]);
    expect(await warningsFor({}, groups('admin'), { mergeUserinfo: true })).toEqual([]);
    expect(await warningsFor({}, groups('admin'), { claimsFrom: 'userinfo' })).toEqual([]);
  });

  test('so does a required claim that is lost because the two spell it differently', async () => {
    const { says, check, warnings } = await withSources(
      { desk: 'A1' },
      { desk: 'a1' },
      { claims: z.object({ desk: z.string() }) },
    );
    says.userinfo = { desk: 'b2' };
    await check();
    expect(warnings()).toContainEqual(NAMES_THE_OPTION[0]);
  });

  test('refreshed ID tokens that leave the roles out cause it too', async () => {
    const { says, check, warnings } = await withSources(groups('admin'));
    says.idToken = {};
    expect([(await check()).roles, warnings()]).toEqual([[], NAMES_THE_OPTION]);
  });

  describe.each([503, 403, 401])('after a %i from userinfo at the sign-in', (status) => {
    async function setUp() {
      let mend;
      const made = await withSources(groups('admin', 'staff'), undefined, {}, ({ mock, auth }) => {
        mend = mock.fail('userinfo', { status, body: {} });
        return auth;
      });
      return { ...made, mend };
    }

    test('a role that its first answer lacks is lost', async () => {
      const { says, check, mend } = await setUp();
      says.userinfo = mend() ?? groups('staff');
      expect((await check()).roles).toEqual(['staff']);
    });

    test('a first answer without the claim causes the warning', async () => {
      const { says, check, mend, warnings } = await setUp();
      says.userinfo = mend() ?? {};
      await check();
      expect(warnings()).toEqual(NAMES_THE_OPTION);
    });

    test.skipIf(status === 503)('so does a role that the ID token alone confirms', async () => {
      const { check, warnings } = await setUp();
      expect([(await check()).roles, warnings()]).toEqual([['admin', 'staff'], NAMES_THE_OPTION]);
    });
  });
});

describe('on oidc-provider, whose groups are only at userinfo', () => {
  async function setUp(options) {
    const carol = { groups: ['admin', 'staff'] };
    const made = await realWorld({
      config: {
        claims: { openid: ['sub'], profile: ['groups'] },
        findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, ...carol }) }),
      },
      options: { roles: true, ...options },
    });
    const { session } = await made.signIn();
    const seen = [session.roles];
    for (const now of [['staff'], ['staff', 'sales'], undefined]) {
      carol.groups = now;
      seen.push((await session.revalidate()).roles);
    }
    return [seen, made.events.filter(({ code }) => code === 'roles').map(({ message }) => message)];
  }

  test('roles: true alone finds none, and says what to set', async () => {
    expect(await setUp({})).toEqual([[[], [], [], []], NAMES_THE_OPTION]);
  });

  test('that setting follows every change', async () => {
    expect(await setUp({ claimsFrom: 'userinfo' })).toEqual([
      [['admin', 'staff'], ['staff'], ['staff', 'sales'], []],
      [],
    ]);
  });
});
