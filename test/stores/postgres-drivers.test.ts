import { once } from 'node:events';
import { connect, createServer } from 'node:net';
import { postgresStore } from 'lanyard-oidc/postgres';
import pg from 'pg';
import oldPg from 'pg-8.12';
import { afterAll, beforeAll, describe, test } from 'vitest';
import { initdb, startPostgres } from '../support/postgres.js';
import { cleanups } from '../support/programs.js';

/** After `goSilent`, the connections that were open stay open and carry nothing. New ones work. */
async function relayTo(port, finished) {
  const sockets = [];
  const server = createServer((near) => {
    const far = connect(port, '127.0.0.1');
    for (const socket of [near, far]) sockets.push(socket.on('error', () => {}));
    near.pipe(far).pipe(near);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  finished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  return {
    url: `postgres://test@127.0.0.1:${server.address().port}/postgres`,
    goSilent() {
      for (const socket of sockets) socket.unpipe();
    },
  };
}

describe.skipIf(!initdb)('a connection that goes silent is replaced', () => {
  const finished = cleanups();
  let postgres;
  beforeAll(async () => {
    postgres = await startPostgres(finished);
  });
  afterAll(finished.all);

  test.concurrent.for([
    ['with pg', pg, {}],
    ['with pg 8.12 and query_timeout on the pool', oldPg, { query_timeout: 5000 }],
  ])('%s', async ([key, { Pool }, options], { expect, onTestFinished }) => {
    const relay = await relayTo(postgres.port, onTestFinished);
    const pool = new Pool({ connectionString: relay.url, max: 1, ...options }).on('error', () => {});
    onTestFinished(() => pool.end());
    const store = postgresStore(pool);
    await store.add(key, 'value', 600_000);
    relay.goSilent();
    await expect(store.get(key)).rejects.toThrow('timeout');
    expect((await store.get(key)).value).toBe('value');
  });
});
