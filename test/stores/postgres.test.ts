import { postgresSchema, postgresStore } from 'lanyard-oidc/postgres';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { times } from '../support/http.js';
import { connect, initdb, startPgBouncer, startPostgres } from '../support/postgres.js';
import { cleanups, findProgram } from '../support/programs.js';
import { eventually, gate } from '../support/time.js';
import { editJson, signedIn } from '../support/world.js';
import { cleansUp, contract } from './contract.js';

const pgbouncer = findProgram('pgbouncer');

test('postgresStore says what it needs', () => {
  expect(() => postgresStore('postgres://localhost')).toThrow('pool from pg');
  expect(() => postgresSchema({ table: 'x; DROP TABLE y' })).toThrow('"table"');
});

describe.skipIf(!initdb)('on PostgreSQL', () => {
  const finished = cleanups();
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres(finished);
  });
  afterAll(finished.all);

  describe('directly', () => contract(() => postgresStore(postgres.admin)));

  describe.skipIf(!pgbouncer)('behind PgBouncer in transaction mode', () => {
    let pool;
    beforeAll(async () => {
      pool = connect(await startPgBouncer(pgbouncer, postgres, finished), finished);
    });
    contract(() => postgresStore(pool, { table: 'bounced' }));
  });

  describe.each(['serializable', 'repeatable read'])('whose default isolation is %s', (level) => {
    const name = level.replace(' ', '_');
    let pool;
    beforeAll(async () => {
      await postgres.admin.query(`CREATE ROLE ${name} LOGIN SUPERUSER;
        ALTER ROLE ${name} SET default_transaction_isolation = '${level}'`);
      pool = connect(postgres.url.replace('test@', `${name}@`), finished);
    });
    contract(() => postgresStore(pool, { table: name }));

    test('each race has one winner and no error, the one to make the table included', async () => {
      const race = (call) => times(20, (i) => call(postgresStore(pool, { table: `${name}_raced` }), `${i}`));
      const winners = async (call) => (await race(call)).filter(Boolean).length;
      expect([
        await winners((store) => store.add('key', 'first', 60_000, ['index'])),
        await winners((store, i) => store.replace('key', 'first', i)),
        await winners((store) => store.touch('key', 60_000)),
        await winners((store) => store.delete('key')),
      ]).toEqual([1, 1, 20, 1]);
    });
  });

  cleansUp(() => ({
    store: postgresStore(postgres.admin, { table: 'swept' }),
    dump: () => postgres.dump('swept'),
  }));

  test('many connections can make the table at once', async () => {
    for (let round = 0; round < 5; round++) {
      const add = (i) =>
        postgresStore(postgres.admin, { table: `raced_${round}` }).add(`key-${i}`, 'value', 9000);
      expect(await times(10, add)).toEqual(Array(10).fill(true));
    }
  });

  test('after a migration with postgresSchema, a role that cannot create tables is enough', async () => {
    const table = 'auth.entries';
    await postgres.admin.query(`CREATE SCHEMA auth; ${postgresSchema({ table })}
      CREATE ROLE app LOGIN; GRANT USAGE ON SCHEMA auth TO app; GRANT SELECT, INSERT, UPDATE, DELETE ON ${table} TO app`);
    const store = postgresStore(connect(postgres.url.replace('test@', 'app@'), onTestFinished), { table });
    await store.add('key', 'value', 9000, ['index']);
    expect(await store.find('index')).toEqual(['key']);
  });

  test('no connection is held while the provider is asked', async () => {
    const pool = connect(postgres.url, onTestFinished, { max: 1 });
    const { mock, session, auth, cookie } = await signedIn({ store: postgresStore(pool) });
    const held = gate();
    editJson(mock, 'token', () => held.opened);
    mock.expireAccessTokens();
    const call = session.fetch(mock.apiUrl);
    await eventually(() => expect(mock.calls.refresh).toBe(1));
    expect(await auth.getSession(cookie)).toBeDefined();
    held.open();
    expect((await call).status).toBe(200);
    await auth.close();
  });
});
