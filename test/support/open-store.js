import { memoryStore } from 'lanyard-oidc';
import { postgresStore } from 'lanyard-oidc/postgres';
import { redisStore } from 'lanyard-oidc/redis';
import { sqliteStore } from 'lanyard-oidc/sqlite';

const quiet = (client) => client.on('error', () => {});

/** A store by its driver's name, set up as the docs advise, for a process that will simply be ended. */
export const openStore = {
  memory: () => memoryStore(),
  redis: async (url) => redisStore(await quiet((await import('redis')).createClient({ url })).connect()),
  ioredis: async (url) =>
    redisStore(quiet(new (await import('ioredis')).Redis(url, { enableAutoPipelining: true }))),
  pg: async (url) =>
    postgresStore(
      quiet(new (await import('pg')).Pool({ connectionString: url, connectionTimeoutMillis: 2000 })),
    ),
  libsql: async (url) => sqliteStore(new (await import('libsql')).default(url)),
  'node:sqlite': async (url) => sqliteStore(new (await import('node:sqlite')).DatabaseSync(url)),
  'better-sqlite3': async (url) => sqliteStore(new (await import('better-sqlite3')).default(url)),
};
