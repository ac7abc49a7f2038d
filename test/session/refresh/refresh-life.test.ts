import { expect, test } from 'vitest';
import { times } from '../../support/http.js';
import { advance } from '../../support/time.js';
import { editJson, world } from '../../support/world.js';

/** As on Keycloak, a refresh token that goes unused for `life` seconds is dead. */
async function setUp(life = 1800) {
  const made = await world();
  let issuedAt = Date.now();
  made.mock.intercept('token', (_request, next) => {
    if (life && Date.now() - issuedAt > life * 1000) made.mock.revokeGrants();
    issuedAt = Date.now();
    return next();
  });
  editJson(made.mock, 'token', { refresh_expires_in: life, expires_in: 300 });
  const { cookie, session } = await made.signIn();
  const visit = async (seconds) => {
    advance(seconds);
    const sessions = await times(5, () => made.auth.getSession(cookie));
    await made.auth.close();
    return sessions[0];
  };
  return { ...made, session, visit };
}

test('a page every 4 minutes keeps the refresh token alive for a call at minute 36', async () => {
  const { mock, visit, session } = await setUp();
  for (let minute = 4; minute <= 36; minute += 4) await visit(240);
  expect(mock.calls).toMatchObject({ refresh: 2, reuse: 0 });
  expect((await session.fetch(mock.apiUrl)).status).toBe(200);
});

test('a life of 0 is unknown, and causes no refresh', async () => {
  const { mock, visit } = await setUp(0);
  await visit(1000);
  expect(mock.calls.refresh).toBe(0);
});

test('a user who comes back after it has died stays signed in, and a job is no activity', async () => {
  const { mock, visit, auth, session } = await setUp();
  advance(1000);
  await auth.sessions.get(session.id);
  expect(await visit(1000)).toBeDefined();
  expect(mock.calls.refresh).toBe(0);
});

test('an outage disturbs no page, and a later one renews', async () => {
  const { mock, visit } = await setUp();
  const undo = mock.fail('token');
  expect(await visit(1000)).toBeDefined();
  undo();
  await visit(240);
  expect(mock.calls.refresh).toBe(1);
});
