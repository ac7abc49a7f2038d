import { LanyardError } from '../errors.js';
import { sleep } from '../support/waiting.js';
import { STORE_TIMEOUT_MS, type Store } from './store.js';
import { SWEEP_BATCH, sweeper } from './sweeper.js';

type Value = string | number | null;
type Row = Record<string, unknown>;

interface Statement {
  all(...values: unknown[]): unknown[];
}

interface Database {
  readonly open?: unknown;
  readonly inTransaction?: boolean;
  readonly isTransaction?: boolean;
  exec(sql: string): unknown;
  prepare(sql: string): Statement;
}

const NOW = "CAST((julianday('now') - 2440587.5) * 86400000 AS INTEGER)";
const LIVE = `expires_at > ${NOW}`;

/** The triggers keep the index in step, so that every write is one statement. */
const SCHEMA = `
PRAGMA journal_mode = WAL;
CREATE TABLE IF NOT EXISTS lanyard_entries (
  key TEXT PRIMARY KEY, expires_at INTEGER NOT NULL, indexes TEXT NOT NULL, value TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS lanyard_entries_expiry ON lanyard_entries (expires_at);
CREATE TABLE IF NOT EXISTS lanyard_indexes (name TEXT, key TEXT, PRIMARY KEY (name, key)) WITHOUT ROWID;
CREATE TRIGGER IF NOT EXISTS lanyard_index AFTER INSERT ON lanyard_entries BEGIN
  INSERT OR IGNORE INTO lanyard_indexes SELECT item.value, new.key FROM json_each(new.indexes) AS item;
END;
CREATE TRIGGER IF NOT EXISTS lanyard_unindex AFTER DELETE ON lanyard_entries BEGIN
  DELETE FROM lanyard_indexes WHERE key = old.key AND name IN (SELECT item.value FROM json_each(old.indexes) AS item);
END;`;

class InTransactionOfApp extends Error {}

/** SQLite's words for a lock, and for a transaction on a driver that cannot be asked about one. Drivers' codes differ. */
const BUSY = /database( table)? is locked|cannot start a transaction|wal mode from within/;

/** Another process has the lock, or the app has a transaction open, which we must not join. */
function isBusy(error: unknown): boolean {
  return error instanceof InTransactionOfApp || (error instanceof Error && BUSY.test(error.message));
}

/** A write is a transaction, which the app's own statements could fall into if its steps had to be awaited. */
function isAsynchronous(db: Database): boolean {
  try {
    const result = db.open !== false && db.exec('');
    if (!(result instanceof Promise)) return false;
    result.catch(() => {});
    return true;
  } catch {
    // If the handle is broken, the first call reports it.
    return false;
  }
}

/** Runs statements on a handle that other processes contend for. */
function connection(db: Database) {
  const statements = new Map<string, Statement>();
  let isReady = false;

  function all(sql: string, values: Value[]): Row[] {
    const statement = statements.get(sql) ?? db.prepare(sql);
    statements.set(sql, statement);
    return statement.all(...values) as Row[];
  }

  /**
   * The lock is taken first, by `exec`. In libsql, a prepared write that finds the database locked stays active, and
   * then keeps every later write on the handle from being committed.
   */
  function write(sql: string, values: Value[]): Row[] {
    db.exec('BEGIN IMMEDIATE');
    try {
      const rows = all(sql, values);
      db.exec('COMMIT');
      return rows;
    } catch (error) {
      // After some errors SQLite has rolled back already, and the first error is the one that tells why.
      try {
        db.exec('ROLLBACK');
      } catch {}
      throw error;
    }
  }

  /** The drivers wait for a lock by blocking the whole process. The app's own setting is put back afterwards. */
  function withoutBlocking<T>(work: () => T): T {
    const [setting] = all('PRAGMA busy_timeout', []);
    db.exec('PRAGMA busy_timeout = 0');
    try {
      return work();
    } finally {
      db.exec(`PRAGMA busy_timeout = ${Number(setting?.timeout ?? 0)}`);
    }
  }

  return async function query(sql: string, ...values: Value[]): Promise<Row[]> {
    const giveUpAt = performance.now() + STORE_TIMEOUT_MS;
    for (let delay = 1; ; delay = Math.min(2 * delay, 50)) {
      try {
        // libsql aborts the process if a closed handle is asked about its transaction.
        if (db.open === false) throw new Error('the database has been closed');
        // A read would see its old snapshot, and a write could be rolled back with it.
        if (db.inTransaction ?? db.isTransaction)
          throw new InTransactionOfApp('the handle is within a transaction of the app');
        if (!isReady) withoutBlocking(() => db.exec(SCHEMA));
        isReady = true;
        // In WAL mode, a writer does not block readers.
        return sql.startsWith('SELECT') ? all(sql, values) : withoutBlocking(() => write(sql, values));
      } catch (error) {
        if (!isBusy(error) || performance.now() > giveUpAt) throw error;
      }
      await sleep(delay);
    }
  };
}

/** A store on a `node:sqlite`, better-sqlite3 or libsql handle. It puts the file in WAL mode. */
export function sqliteStore(db: Database): Store {
  if (typeof db?.prepare !== 'function' || typeof db.exec !== 'function') {
    throw new LanyardError(
      'invalid_config',
      'sqliteStore needs an open database from node:sqlite, better-sqlite3 or libsql.',
    );
  }
  if (isAsynchronous(db)) {
    throw new LanyardError(
      'invalid_config',
      "sqliteStore needs a synchronous handle, and not one from libsql/promise. Import Database from 'libsql'.",
    );
  }
  const send = connection(db);
  const used = sweeper(async () => {
    const expired = `SELECT rowid FROM lanyard_entries WHERE expires_at <= ${NOW} LIMIT ${SWEEP_BATCH}`;
    return (await send(`DELETE FROM lanyard_entries WHERE rowid IN (${expired}) RETURNING 1`)).length;
  });
  const query = (sql: string, ...values: Value[]) => {
    used();
    return send(sql, ...values);
  };
  const changes = async (sql: string, ...values: Value[]) =>
    (await query(`${sql} RETURNING 1`, ...values)).length > 0;
  const matching = `key = ? AND value = coalesce(?, value) AND ${LIVE}`;

  return {
    async get(key) {
      const [row] = await query(
        `SELECT value, expires_at - ${NOW} AS ttl FROM lanyard_entries WHERE key = ? AND ${LIVE}`,
        key,
      );
      return row && { value: String(row.value), ttlMs: Number(row.ttl) };
    },
    async add(key, value, ttlMs, indexes = []) {
      await query(`DELETE FROM lanyard_entries WHERE key = ? AND NOT ${LIVE} RETURNING 1`, key);
      const insert = `INSERT INTO lanyard_entries VALUES (?, ${NOW} + ?, ?, ?) ON CONFLICT DO NOTHING`;
      return changes(insert, key, ttlMs, JSON.stringify(indexes), value);
    },
    replace: (key, expected, value) =>
      changes(`UPDATE lanyard_entries SET value = ? WHERE ${matching}`, value, key, expected),
    touch: (key, ttlMs, expected) =>
      changes(
        `UPDATE lanyard_entries SET expires_at = ${NOW} + ? WHERE ${matching}`,
        ttlMs,
        key,
        expected ?? null,
      ),
    async delete(key, expected) {
      const [row] = await query(
        `DELETE FROM lanyard_entries WHERE ${matching} RETURNING value`,
        key,
        expected ?? null,
      );
      return row && String(row.value);
    },
    async find(index) {
      const join = 'lanyard_indexes CROSS JOIN lanyard_entries USING (key)';
      return (await query(`SELECT key FROM ${join} WHERE name = ? AND ${LIVE}`, index)).map((row) =>
        String(row.key),
      );
    },
  };
}
