import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createClient } from 'redis';
import { expect } from 'vitest';
import { start } from './command.js';
import { freePort } from './http.js';
import { findProgram, scratchFolder } from './programs.js';
import { eventually } from './time.js';

export const redisServer = findProgram('redis-server');

export async function startRedis(finished, extraArgs = []) {
  const port = await freePort();
  const args = [
    '--port',
    port,
    '--bind',
    '127.0.0.1',
    '--dir',
    scratchFolder(finished),
    '--save',
    '',
    '--appendonly',
    'yes',
    ...extraArgs,
  ];
  const launch = () => start(redisServer, args.map(String), /Ready to accept/, { finished });
  let server = await launch();
  const url = `redis://127.0.0.1:${port}`;
  const admin = await createClient({ url })
    .on('error', () => {})
    .connect();
  finished(() => admin.destroy());
  const read = async (key) =>
    (await admin.type(key)) === 'hash' ? admin.hGetAll(key) : admin.zRange(key, 0, -1);

  return {
    url,
    port,
    admin,
    refuseWrites: () => admin.configSet('min-replicas-to-write', '1'),
    acceptWrites: () => admin.configSet('min-replicas-to-write', '0'),
    goDown: () => server.stop('SIGTERM'),
    crash: () => server.stop('SIGKILL'),
    async comeBack() {
      server = await launch();
    },
    dump: async () => Promise.all((await admin.keys('*')).map(async (key) => [key, await read(key)])),
  };
}

const command = (node, ...args) => node.admin.sendCommand(args.map(String));
const shows = (node, args, text) =>
  eventually(async () => expect(await command(node, ...args)).toMatch(text), 30_000);
const SYNC_AT_ONCE = ['--repl-diskless-sync-delay', 0];

/** Three primaries. `addReplica` gives one of them a replica, and waits until that could take over. */
export async function startCluster(finished, extraArgs = []) {
  const nodes = [];
  async function addNode() {
    const bus = await freePort();
    const args = ['--cluster-enabled', 'yes', '--cluster-port', bus, ...SYNC_AT_ONCE, ...extraArgs];
    const node = await startRedis(finished, args);
    for (const other of nodes) await command(other, 'CLUSTER', 'MEET', '127.0.0.1', node.port, bus);
    nodes.push(node);
    return node;
  }
  for (let i = 0; i < 3; i++) {
    await command(await addNode(), 'CLUSTER', 'ADDSLOTSRANGE', i * 5462, Math.min(16383, i * 5462 + 5461));
  }
  for (const node of nodes) await shows(node, ['CLUSTER', 'INFO'], 'cluster_state:ok');

  async function addReplica(primary) {
    const [replica, id] = [await addNode(), await command(primary, 'CLUSTER', 'MYID')];
    await eventually(() => command(replica, 'CLUSTER', 'REPLICATE', id), 30_000);
    await shows(replica, ['INFO', 'replication'], 'master_link_status:up');
    for (const node of nodes) await shows(node, ['CLUSTER', 'NODES'], `slave ${id}`);
    return replica;
  }
  return { nodes, addReplica };
}

/** A primary, its replicas, and one Sentinel that knows them as `name`. */
export async function startSentinel(finished, name, replicaCount, extraArgs = []) {
  const args = [...SYNC_AT_ONCE, ...extraArgs];
  const primary = await startRedis(finished, args);
  const replicas = [];
  for (let i = 0; i < replicaCount; i++) {
    replicas.push(await startRedis(finished, [...args, '--replicaof', '127.0.0.1', primary.port]));
    await shows(primary, ['INFO', 'replication'], new RegExp(`slave${i}:.*state=online`));
  }

  const [cwd, port] = [scratchFolder(finished), await freePort()];
  const file = join(cwd, 'sentinel.conf');
  writeFileSync(file, `port ${port}\nbind 127.0.0.1\nsentinel monitor ${name} 127.0.0.1 ${primary.port} 1\n`);
  await start(redisServer, [file, '--sentinel'], /\+slave/, { cwd, finished });
  const admin = await createClient({ url: `redis://127.0.0.1:${port}` })
    .on('error', () => {})
    .connect();
  finished(() => admin.destroy());
  return { primary, replicas, sentinel: { port, admin } };
}
