import { realpathSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import pg from 'pg';
import { run, start } from './command.js';
import { freePort } from './http.js';
import { asNobody, findProgram, folderForNobody } from './programs.js';

export const initdb = findProgram('initdb', 'postgresql');

export function connect(url, finished, options = {}) {
  const pool = new pg.Pool({ connectionString: url, ...options }).on('error', () => {});
  finished(() => pool.end());
  return pool;
}

export async function startPostgres(finished) {
  const [cwd, port] = [folderForNobody(finished), await freePort()];
  const made = await run(initdb, ['-D', 'data', '-U', 'test', '-A', 'trust', '--no-sync', '--no-locale'], {
    cwd,
    ...asNobody,
  });
  if (made.code !== 0) throw new Error(made.output);
  const args = ['-D', 'data', '-p', String(port), '-h', '127.0.0.1', '-k', '', '-F'];
  const postgres = join(dirname(realpathSync(initdb)), 'postgres');
  const launch = () =>
    start(postgres, args, /ready to accept connections/, { cwd, finished, stopWith: 'SIGINT', ...asNobody });
  let server = await launch();
  const url = `postgres://test@127.0.0.1:${port}/postgres`;
  const admin = connect(url, finished);

  return {
    url,
    port,
    admin,
    refuseWrites: () =>
      admin.query(`
        CREATE OR REPLACE FUNCTION refuse() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE read_only_sql_transaction; END';
        CREATE TRIGGER refuse BEFORE INSERT OR UPDATE OR DELETE ON lanyard_entries EXECUTE FUNCTION refuse()`),
    acceptWrites: () => admin.query('DROP TRIGGER refuse ON lanyard_entries'),
    goDown: () => server.stop(),
    async comeBack() {
      server = await launch();
    },
    dump: async (table = 'lanyard_entries') => (await admin.query(`SELECT * FROM ${table}`)).rows,
  };
}

/** In transaction mode, with fewer server connections than clients. */
export async function startPgBouncer(program, postgres, finished) {
  const [cwd, port] = [folderForNobody(finished), await freePort()];
  const settings = `[databases]
postgres = host=127.0.0.1 port=${postgres.port} user=test
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = ${port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
`;
  writeFileSync(join(cwd, 'pgbouncer.ini'), settings);
  await start(program, ['pgbouncer.ini'], /process up/, { cwd, finished, ...asNobody });
  return `postgres://test@127.0.0.1:${port}/postgres`;
}
