import { sqliteStore } from 'lanyard-oidc/sqlite';
import AsyncDatabase from 'libsql/promise';
import { afterAll, describe, expect, onTestFinished, test } from 'vitest';
import { cleanups, scratchFolder } from '../support/programs.js';
import { drivers, startSqlite } from '../support/sqlite.js';
import { sleep } from '../support/time.js';
import { cleansUp, contract } from './contract.js';

test('sqliteStore says what it needs', () => {
  expect(() => sqliteStore('sessions.db')).toThrow('open database');
});

test('a handle from libsql/promise is refused at start', () => {
  expect(() => sqliteStore(new AsyncDatabase(':memory:'))).toThrow(
    expect.objectContaining({ code: 'invalid_config', message: expect.stringContaining('libsql/promise') }),
  );
});

describe.each(Object.keys(drivers))('%s', (name) => {
  const finished = cleanups();
  const open = (path) => {
    const db = new drivers[name](path);
    finished(() => db.close());
    return db;
  };
  afterAll(finished.all);

  describe('in memory', () => contract(() => sqliteStore(open(':memory:'))));
  describe('on a file', () => contract(() => sqliteStore(open(`${scratchFolder(finished)}/sessions.db`))));

  test('a closed handle is an error, not a crash', async () => {
    const db = new drivers[name](':memory:');
    const store = sqliteStore(db);
    await store.get('key');
    db.close();
    await expect(store.get('key')).rejects.toThrow();
    await expect(sqliteStore(db).get('key')).rejects.toThrow();
  });

  test("a write does not join the app's own transaction", async () => {
    const db = open(':memory:');
    const store = sqliteStore(db);
    await store.add('key', 'value', 60_000);
    db.exec('BEGIN');
    const logout = store.delete('key');
    await sleep(20);
    db.exec('ROLLBACK');
    expect([await logout, await store.get('key')]).toEqual(['value', undefined]);
  });

  test("a write waits for another's lock without blocking the process, and leaves busy_timeout as it was", async () => {
    const path = `${scratchFolder(finished)}/sessions.db`;
    const [db, other] = [open(path), open(path)];
    db.exec('PRAGMA busy_timeout = 20000');
    const store = sqliteStore(db);
    await store.add('key', 'old', 60_000);
    other.exec('BEGIN IMMEDIATE');
    const write = store.replace('key', 'old', 'new');
    await sleep(100);
    expect((await store.get('key')).value).toBe('old');
    other.exec('COMMIT');
    expect(await write).toBe(true);
    expect((await sqliteStore(other).get('key')).value).toBe('new');
    expect(db.prepare('PRAGMA busy_timeout').get().timeout).toBe(20_000);
  });
});

cleansUp(() => {
  const { admin, dump } = startSqlite(onTestFinished);
  return { store: sqliteStore(admin), dump };
});
