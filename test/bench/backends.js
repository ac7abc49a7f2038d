import { startPostgres } from '../support/postgres.js';
import { startRedis } from '../support/redis.js';
import { startSqlite } from '../support/sqlite.js';

/** Starts a server of each kind, and gives their addresses by driver. */
export async function startBackends(finished) {
  const redis = await startRedis(finished, ['--appendonly', 'no']);
  const pg = (await startPostgres(finished)).url;
  return { redis, urls: { redis: redis.url, ioredis: redis.url, pg, libsql: startSqlite(finished).url } };
}
