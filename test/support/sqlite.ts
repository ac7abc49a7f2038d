import { createRequire } from 'node:module';
import { join } from 'node:path';
import Database from 'libsql';
import { scratchFolder } from './programs.js';

function optional(name) {
  try {
    return createRequire(import.meta.url)(name);
  } catch {
    return undefined;
  }
}

/** node:sqlite comes with Node 22. better-sqlite3 takes minutes to compile, so it is tested only if you install it. */
export const drivers = Object.fromEntries(
  Object.entries({
    libsql: Database,
    'node:sqlite': optional('node:sqlite')?.DatabaseSync,
    'better-sqlite3': optional('better-sqlite3'),
  }).filter(([, driver]) => driver),
);

export function startSqlite(finished) {
  const url = join(scratchFolder(finished), 'sessions.db');
  const admin = new Database(url);
  admin.exec('PRAGMA busy_timeout = 5000');
  finished(() => admin.close());
  return {
    url,
    admin,
    refuseWrites: () => admin.exec('BEGIN IMMEDIATE'),
    acceptWrites: () => admin.exec('COMMIT'),
    // A file has no server to stop. Taking the table away makes every call fail.
    goDown: () => admin.exec('ALTER TABLE lanyard_entries RENAME TO away'),
    comeBack: () => admin.exec('ALTER TABLE away RENAME TO lanyard_entries'),
    dump: () =>
      ['lanyard_entries', 'lanyard_indexes'].flatMap((table) =>
        admin.prepare(`SELECT * FROM ${table}`).all(),
      ),
  };
}
