import { hash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { createAuth, memoryStore } from 'lanyard-oidc';
import { postgresStore } from 'lanyard-oidc/postgres';
import { redisStore } from 'lanyard-oidc/redis';
import { sqliteStore } from 'lanyard-oidc/sqlite';
import { beforeEach, expect, onTestFinished, test } from 'vitest';
import * as z from 'zod';
import fixture from '../../fixtures/format-1.json' with { type: 'json' };
import named from '../../fixtures/format-1-named.json' with { type: 'json' };
import { initdb, startPostgres } from '../../support/postgres.js';
import { redisServer, startRedis } from '../../support/redis.js';
import { startSqlite } from '../../support/sqlite.js';
import { advance } from '../../support/time.js';

/** What a released version stored must open in every later one. Never regenerate these fixtures: add others. */

const { options, entries, sessions, attempt } = fixture;
const sql = (name) => readFileSync(new URL(`../../fixtures/${name}.sql`, import.meta.url), 'utf8');

beforeEach(() => advance((fixture.writtenAt - Date.now()) / 1000));

function authOn(store) {
  const requests = [];
  const fetch = async (url, { body, headers }) => {
    requests.push({ form: Object.fromEntries(new URLSearchParams(body)), headers });
    const { issuer } = options;
    const endpoints = {
      token_endpoint: `${issuer}token`,
      end_session_endpoint: `${issuer}end`,
      jwks_uri: `${issuer}keys`,
    };
    return Response.json(
      url.endsWith('token') ? { access_token: 'next' } : { issuer, keys: [], ...endpoints },
    );
  };
  return { auth: createAuth({ ...options, store, fetch }), requests };
}

async function expectWhole(store) {
  const { auth, requests } = authOn(store);
  const { bearer, dpop } = sessions;
  for (const { cookie, id, user, accessToken } of [bearer, dpop]) {
    const session = await auth.getSession(cookie);
    expect([session.id, session.user, session.scopes]).toEqual([id, user, options.scopes]);
    expect((await session.accessToken()).reveal()).toBe(accessToken);
    expect(await auth.sessions.list(user.sub)).toMatchObject([{ id }]);
  }
  await (await auth.getSession(dpop.cookie)).fetch(`${options.issuer}api`);
  expect(requests.at(-1).headers).toMatchObject({
    authorization: `DPoP ${dpop.accessToken}`,
    dpop: expect.any(String),
  });

  advance(3600);
  await (await auth.getSession(bearer.cookie)).accessToken();
  expect(requests.at(-1).form.refresh_token).toBe(bearer.refreshToken);
  const logout = new Request(`${options.baseUrl}/auth/logout`, {
    method: 'POST',
    headers: { cookie: bearer.cookie },
  });
  expect((await auth.handle(logout)).headers.get('location')).toContain(bearer.idToken);
  await auth.close();
}

test('records of format 1 open whole', async () => {
  const store = memoryStore();
  for (const { key, value, indexes } of entries) await store.add(key, value, 86_400_000, indexes);
  await expectWhole(store);
});

test("a named provider's record, with data and an API's own token, opens whole", async () => {
  advance((named.writtenAt - Date.now()) / 1000);
  const store = memoryStore();
  for (const { key, value, indexes } of named.entries) await store.add(key, value, 86_400_000, indexes);
  const data = z.object({ cart: z.array(z.string()).default([]) });
  const auth = createAuth({
    ...named.options,
    store,
    data,
    fetch: () => Promise.reject(new Error('offline')),
  });
  const session = await auth.getSession(named.cookie);
  expect(session).toMatchObject(named.session);
  expect((await session.accessToken('https://orders.example')).reveal()).toBe(named.apiToken);
  expect(await auth.provider('staff').sessions.list('alice')).toMatchObject([{ id: session.id }]);
});

test('an attempt cookie of format 1 opens whole', async () => {
  const { auth, requests } = authOn(memoryStore());
  const url = `${options.baseUrl}/auth/callback?code=c&state=${attempt.state}`;
  const page = await auth.handle(new Request(url, { headers: { cookie: attempt.cookie } }));
  expect(hash('sha256', requests.at(-1).form.code_verifier, 'base64url')).toBe(attempt.codeChallenge);
  expect(await page.text()).toContain('returnTo=%2Fcart');
});

test('SQLite tables of layout 1 open whole', async () => {
  const { admin } = startSqlite(onTestFinished);
  admin.exec(sql('sqlite-1'));
  for (const { key, value, indexes } of entries) {
    admin
      .prepare('INSERT INTO lanyard_entries VALUES (?, ?, ?, ?)')
      .run(key, 2 ** 43, JSON.stringify(indexes), value);
  }
  await expectWhole(sqliteStore(admin));
});

test.skipIf(!initdb)('a PostgreSQL table of layout 1 opens whole', async () => {
  const { admin } = await startPostgres(onTestFinished);
  await admin.query(sql('postgres-1'));
  for (const { key, value, indexes } of entries) {
    await admin.query("INSERT INTO lanyard_entries VALUES ($1, $2, now() + '1 day', $3)", [
      key,
      value,
      indexes,
    ]);
  }
  await expectWhole(postgresStore(admin));
});

test.skipIf(!redisServer)('Redis keys of layout 1 open whole', async () => {
  const { admin } = await startRedis(onTestFinished);
  for (const { key, value, indexes } of entries) {
    await admin.hSet(`lanyard:${key}`, { v: value, i: indexes.join(' ') });
    await admin.expire(`lanyard:${key}`, 86_400);
    for (const index of indexes) await admin.zAdd(`lanyard:${index}`, { value: key, score: 2 ** 43 });
  }
  await expectWhole(redisStore(admin));
});
