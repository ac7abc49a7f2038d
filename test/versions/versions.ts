import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

/** What is installed for each end of the peer ranges, by the name under which the tests import it. */
export const VERSIONS = {
  oldest: {
    express4: 'npm:express@4.18.0',
    express: '5.0.0',
    fastify: '5.0.0',
    hono: '4.3.11',
    ioredis: '5.0.0',
    libsql: '0.5.1',
    pg: '8.0.3',
    react: '18.0.0',
    'react-dom': '18.0.0',
    redis: '4.6.0',
  },
  newest: {
    '@hono/node-server': 'latest',
    express4: 'npm:express@4',
    express: 'latest',
    fastify: 'latest',
    hono: 'latest',
    ioredis: 'latest',
    libsql: 'latest',
    pg: 'latest',
    react: 'latest',
    'react-dom': 'latest',
    redis: 'latest',
  },
};

/** Installed beside both. */
export const TOOLS = { 'happy-dom': '20', typescript: '5.9' };

/** Inside the checkout, so that whatever is not installed there is found in the checkout's own node_modules. */
export const folderOf = (end) => fileURLToPath(new URL(`../../.scratch/versions/${end}`, import.meta.url));

export const manifestIn = (folder, name) =>
  JSON.parse(readFileSync(join(folder, 'node_modules', name, 'package.json'), 'utf8'));
