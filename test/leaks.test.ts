import { inspect } from 'node:util';
import { AccessToken, IdToken, RefreshToken } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { advance } from './support/time.js';
import {
  down,
  editIdToken,
  editJson,
  failure,
  faultyStore,
  SECRET,
  watchTokens,
  world,
} from './support/world.js';

const deep = { depth: null, showHidden: true, getters: true, maxStringLength: null, maxArrayLength: null };
const renderings = (value) =>
  [
    inspect(value, deep),
    inspect(value, { ...deep, customInspect: false }),
    JSON.stringify(value),
    String(value),
  ].join();

test.each([AccessToken, RefreshToken, IdToken])('a %o shows only through reveal()', (Token) => {
  const token = new Token('hunter2');
  expect(token.reveal()).toBe('hunter2');
  expect(renderings([token, { ...token }, structuredClone(token), `${token}`])).not.toContain('hunter2');
  expect(JSON.stringify(token)).toContain('redacted');
});

test('no token or secret shows in an auth, session, event, error, page or address', async () => {
  const store = faultyStore();
  let fetchFails = false;
  // Errors from a custom fetch, like those from some HTTP libraries, hold the whole request.
  const leakyFetch = (url, init) =>
    fetchFails ? Promise.reject(new Error(JSON.stringify(init), { cause: init })) : fetch(url, init);
  const { mock, auth, events, signIn, browser, login } = await world({ store, fetch: leakyFetch });
  const issued = watchTokens(mock);
  const { session, cookie } = await signIn();
  const shown = [auth, auth.client, auth.sessions, session, await session.accessToken(), events];
  const collect = async (promise) => shown.push(await failure(promise));

  await collect(auth.client.verifyIdToken(issued[0].id_token, { nonce: 'other' }));
  await collect(auth.client.verifyIdToken(issued[0].access_token));
  await collect(auth.client.verifyLogoutToken(issued[0].id_token));
  await collect(auth.client.verifyAccessToken(issued[0].refresh_token, { audience: 'api' }));
  mock.intercept('api', (request) => Response.json({ echo: request.headers.get('authorization') }));
  await collect(session.json(`${mock.apiUrl}?key=${issued[0].access_token}`, z.object({ echo: z.number() })));

  fetchFails = true;
  await collect(session.fetch(mock.apiUrl));
  await collect(auth.client.revoke(issued[0].refresh_token));
  fetchFails = false;

  advance(3601);
  for (const error of ['invalid_client', 'server_error', issued[0].refresh_token]) {
    const undo = mock.intercept('token', async (request) =>
      Response.json({ error, error_description: await request.text() }, { status: 400 }),
    );
    await collect(session.accessToken());
    shown.push(await browser.signIn(login));
    undo();
    advance(5);
  }
  for (const edit of [
    () => editJson(mock, 'token', { token_type: 'mac' }),
    () => editIdToken(mock, { exp: 1 }),
  ]) {
    const undo = edit();
    shown.push(await session.accessToken().catch((error) => error), await browser.signIn(login));
    undo();
    advance(5);
  }
  store.before = () =>
    Promise.reject(new Error('cannot reach redis://app:hunter2@db:6379', { cause: 'hunter2' }));
  await collect(auth.getSession(cookie));
  store.before = down;

  const text = renderings(shown);
  const tokens = issued.flatMap((answer) => [answer.access_token, answer.refresh_token, answer.id_token]);
  expect(tokens.length).toBeGreaterThanOrEqual(12);
  for (const secret of [...tokens, SECRET, mock.options.clientSecret, cookie.split('=')[1], 'hunter2']) {
    expect(text).not.toContain(secret);
  }
});
