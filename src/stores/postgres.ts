import { LanyardError } from '../errors.js';
import * as option from '../support/options.js';
import { SharedWork, sleep } from '../support/waiting.js';
import { batched } from './batched.js';
import { STORE_TIMEOUT_MS, type Store } from './store.js';
import { SWEEP_BATCH, sweeper } from './sweeper.js';

interface Pool {
  query(query: { text: string; values?: unknown[] }): Promise<{ rows: Record<string, unknown>[] }>;
}

interface PostgresOptions {
  /** Default `lanyard_entries`. It may name a schema, as in `lanyard.entries`. */
  table?: string;
}

const UNDEFINED_TABLE = '42P01';
const SERIALIZATION_FAILURE = '40001';
const LIVE = 'expires_at > now()';

const shape = option.group({
  table: option.text
    .regex(
      /^([a-z_][a-z\d_]{0,62}\.)?[a-z_][a-z\d_]{0,49}$/,
      'must be a lower-case SQL name, such as "lanyard.entries"',
    )
    .default('lanyard_entries'),
});

const codeOf = (error: unknown) => (error as { code?: unknown } | undefined)?.code;
const quote = (name: string) => `"${name.replace('.', '"."')}"`;

/** The SQL that `postgresStore` runs if its table is missing, for apps that run their own migrations. */
export function postgresSchema(options: PostgresOptions = {}): string {
  const { table } = option.readOptions('postgresSchema', shape, options);
  const name = table.split('.').at(-1);
  return `CREATE TABLE IF NOT EXISTS ${quote(table)} (
  key text COLLATE "C" PRIMARY KEY,
  value text NOT NULL,
  expires_at timestamptz NOT NULL,
  indexes text[] NOT NULL
);
CREATE INDEX IF NOT EXISTS ${name}_expiry ON ${quote(table)} (expires_at);
CREATE INDEX IF NOT EXISTS ${name}_indexes ON ${quote(table)} USING gin (indexes) WITH (fastupdate = off);
`;
}

/** A store on a `pg` pool. Each call is one unnamed statement, so nothing is held, and PgBouncer may stand between. */
export function postgresStore(pool: Pool, options: PostgresOptions = {}): Store {
  const table = quote(option.readOptions('postgresStore', shape, options).table);
  // Neon's neon() is a function with a `query` that takes only text. Vercel's `sql` is a function too, and a real pool.
  const takesOnlyText =
    typeof pool === 'function' && typeof (pool as { connect?: unknown }).connect !== 'function';
  if (takesOnlyText || typeof pool?.query !== 'function') {
    throw new LanyardError(
      'invalid_config',
      'postgresStore needs a pool from pg: new Pool({ connectionString, connectionTimeoutMillis: 2000 }). On Neon, use its Pool, and not neon().',
    );
  }
  const creating = new SharedWork<unknown>();
  // Statements sent together are one transaction. Without the lock, IF NOT EXISTS can fail in a race.
  const create = () =>
    send(`SELECT pg_advisory_xact_lock(hashtext('lanyard-oidc')); ${postgresSchema(options)}`);

  async function send(text: string, values?: unknown[]) {
    const giveUpAt = performance.now() + STORE_TIMEOUT_MS;
    for (let delay = 10; ; delay = Math.min(2 * delay, 250)) {
      try {
        // With this, the pool throws away a connection that has gone silent.
        const query = { text, values, query_timeout: STORE_TIMEOUT_MS };
        return (await pool.query(query)).rows;
      } catch (error) {
        // Above `read committed`, the loser of a race is rolled back. Sent again, it sees what the winner wrote.
        if (codeOf(error) !== SERIALIZATION_FAILURE || performance.now() + delay > giveUpAt) throw error;
      }
      await sleep(Math.random() * delay);
    }
  }

  const used = sweeper(async () => {
    const expired = `SELECT key FROM ${table} WHERE expires_at <= now() LIMIT ${SWEEP_BATCH} FOR UPDATE SKIP LOCKED`;
    return (await send(`DELETE FROM ${table} WHERE key = ANY (ARRAY (${expired})) RETURNING 1`)).length;
  });

  async function query(text: string, ...values: unknown[]) {
    used();
    try {
      return await send(text, values);
    } catch (error) {
      if (codeOf(error) !== UNDEFINED_TABLE) throw error;
      await creating.run('', create);
      return send(text, values);
    }
  }

  const changes = async (text: string, ...values: unknown[]) =>
    (await query(`${text} RETURNING 1`, ...values)).length > 0;
  const expiry = "now() + $2::float8 * interval '1 millisecond'";

  return {
    get: batched(async (keys) => {
      const left = 'extract(epoch FROM expires_at - now())::float8 * 1000';
      const rows = await query(
        `SELECT key, value, ${left} AS ttl FROM ${table} WHERE key = ANY ($1) AND ${LIVE}`,
        keys,
      );
      return new Map(
        rows.map((row) => [String(row.key), { value: String(row.value), ttlMs: Number(row.ttl) }]),
      );
    }),
    add: (key, value, ttlMs, indexes = []) =>
      changes(
        `INSERT INTO ${table} AS entry (key, expires_at, value, indexes) VALUES ($1, ${expiry}, $3, $4)
         ON CONFLICT (key) DO UPDATE SET expires_at = excluded.expires_at, value = $3, indexes = $4
         WHERE entry.expires_at <= now()`,
        key,
        ttlMs,
        value,
        indexes,
      ),
    replace: (key, expected, value) =>
      changes(
        `UPDATE ${table} SET value = $3 WHERE key = $1 AND value = $2 AND ${LIVE}`,
        key,
        expected,
        value,
      ),
    touch(key, ttlMs, expected) {
      const where = `key = $1 AND value = coalesce($3, value) AND ${LIVE}`;
      return changes(`UPDATE ${table} SET expires_at = ${expiry} WHERE ${where}`, key, ttlMs, expected);
    },
    async delete(key, expected) {
      const where = `key = $1 AND value = coalesce($2, value) AND ${LIVE}`;
      const [row] = await query(`DELETE FROM ${table} WHERE ${where} RETURNING value`, key, expected);
      return row && String(row.value);
    },
    async find(index) {
      const rows = await query(`SELECT key FROM ${table} WHERE indexes @> ARRAY[$1] AND ${LIVE}`, index);
      return rows.map((row) => String(row.key));
    },
  };
}
