import { createClient } from 'redis';
import { start } from './command.js';
import { freePort } from './http.js';
import { findProgram, scratchFolder } from './programs.js';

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
    async comeBack() {
      server = await launch();
    },
    dump: async () => Promise.all((await admin.keys('*')).map(async (key) => [key, await read(key)])),
  };
}
