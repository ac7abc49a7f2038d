import { createClient } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { advance } from '../support/time.js';
import { down, failure, signedIn, world } from '../support/world.js';

const FORM = { 'content-type': 'application/x-www-form-urlencoded' };

/** The error of a refresh that gets this answer, and whether the session is still there. */
async function refusedWith(answer, isDeadGrant) {
  const { mock, auth, session, cookie, events } = await signedIn({ isDeadGrant });
  mock.fail('token', answer);
  advance(3601);
  const { code } = await failure(session.accessToken());
  const warnings = events.filter(({ type }) => type === 'warning').map(({ code }) => code);
  return { code, stays: Boolean(await auth.getSession(cookie)), warnings };
}

const ENDED = { code: 'login_required', stays: false };

test.each([
  [{ status: 400, body: { status: 'BAD_REFRESH_TOKEN' } }, { status: 'BAD_REFRESH_TOKEN' }],
  [{ status: 200, body: { ok: false } }, { ok: false }],
  [
    { status: 200, body: 'error=gone&why=old', headers: FORM },
    { error: 'gone', why: 'old' },
  ],
  [{ status: 403, body: { error: 'unauthorized_client' } }, { error: 'unauthorized_client' }],
  [{ status: 404, body: 'No such grant' }, {}],
])('true ends the session for %j', async (answer, body) => {
  const seen = [];
  expect(await refusedWith(answer, (refusal) => seen.push(refusal) > 0)).toMatchObject(ENDED);
  expect(seen[0]).toEqual({ status: answer.status, body });
});

const DEAD = { status: 400, body: { error: 'invalid_grant' } };

test('false keeps a session that the profile would end, and undefined leaves it to the profile', async () => {
  expect(await refusedWith(DEAD, () => false)).toMatchObject({ code: 'provider_rejected', stays: true });
  expect(await refusedWith(DEAD, () => undefined)).toEqual({ ...ENDED, warnings: [] });
});

test.each([down, async () => true, async () => down(), () => 'yes'])(
  '%s is left to the profile, with a warning',
  async (rule) => {
    expect(await refusedWith({ status: 400, body: { error: 'odd' } }, rule)).toEqual({
      code: 'provider_rejected',
      stays: true,
      warnings: ['is_dead_grant'],
    });
  },
);

test.each([
  { status: 500, body: {} },
  { status: 429, body: {} },
  { status: 403 },
  { status: 400, body: { error: 'server_error' } },
])('it is not asked about the outage %j', async (answer) => {
  expect(await refusedWith(answer, () => true)).toMatchObject({ code: 'provider_unavailable', stays: true });
});

test('in a new process, it judges the answer to the method of the secret that the provider takes', async () => {
  const isDeadGrant = ({ status, body }) => status === 401 || body.error_description === 'Gone';
  const { mock, another, cookie } = await signedIn({ isDeadGrant }, { clientAuth: 'client_secret_basic' });
  const refresh = async () => (advance(3601) ?? (await another().getSession(cookie))).accessToken();
  await refresh();
  mock.intercept('token', (request, next) =>
    request.headers.has('authorization')
      ? Response.json({ error: 'unauthorized_client', error_description: 'Gone' }, { status: 400 })
      : next(),
  );
  expect((await failure(refresh())).code).toBe('login_required');
});

test('it is asked about nothing but a refused refresh, and must be a function', async () => {
  const asked = [];
  const { mock, signIn, options } = await world({ isDeadGrant: (refusal) => void asked.push(refusal) });
  const { session } = await signIn();
  await (advance(3601) ?? session.accessToken());
  mock.fail('token', DEAD);
  await failure(signIn());
  expect(asked).toEqual([]);
  expect(() => createClient({ ...options, isDeadGrant: true })).toThrow('"isDeadGrant" must be a function');
});
