import { setTimeout as sleep } from 'node:timers/promises';
import { start } from '../support/command.js';
import { cleanups } from '../support/programs.js';
import { compare, rate, table, userNumber, verdict, whole } from './measure.js';
import { autocannon } from './peers/apps.js';

const [USERS, CONNECTIONS, SLICES, SLICE_MS] = [1000, 32, 6, 200];

const ROWS = [
  ['A middleware that only sets req.auth', 'none'],
  ['Lanyard', 'memory', 0.9],
  ['Lanyard', 'redis', 0.85],
  ['Lanyard', 'ioredis', 0.85],
  ['Lanyard', 'libsql'],
  ['Lanyard', 'pg'],
  ['express-openid-connect', 'memory'],
  ['express-openid-connect', 'redis'],
  ['express-openid-connect', 'cookie'],
  ['Passport with express-session', 'memory'],
  ['Passport with express-session', 'redis'],
  ['Auth.js', 'cookie'],
];

/**
 * Keeps autocannon running, and gives a function that points it at a path and measures requests a second for a moment.
 * Each connection takes its own share of the users in turn.
 */
function load(url, cookies, finished) {
  const clients = [];
  let [answered, refused] = [0, 0];
  const run = autocannon()(
    {
      url: `${url}/bare`,
      connections: CONNECTIONS,
      duration: 600,
      setupClient: (client) => clients.push(client),
    },
    () => {},
  );
  run
    .on('response', (_client, status) => (status === 200 ? answered++ : refused++))
    .on('reqError', () => refused++);
  finished(() => run.stop());

  return async (path) => {
    for (const [own, client] of clients.entries()) {
      client.setRequests(
        cookies
          .filter((_, i) => i % CONNECTIONS === own)
          .map((cookie) => ({ method: 'GET', path, headers: { cookie } })),
      );
    }
    // Until the requests for the other path are through.
    for (const drained = answered + 3 * CONNECTIONS; answered < drained && refused === 0; ) await sleep(2);
    const [before, started] = [answered, performance.now()];
    await sleep(SLICE_MS);
    if (refused > 0) throw new Error(`${refused} requests to ${path} failed.`);
    return (1000 * (answered - before)) / (performance.now() - started);
  };
}

export async function throughput({ mock, options, urls }) {
  const row = table(
    'A signed-in request',
    'Library',
    'Store',
    'Bare, req/s',
    'Signed in, req/s',
    'Share',
    'Middle half',
    'Target',
  );
  for (const [library, driver, target] of ROWS) {
    if (!new RegExp(process.env.BENCH_ROWS ?? '').test(`${library} ${driver}`)) continue;
    const finished = cleanups();
    try {
      const args = [
        ...(process.env.BENCH_PROFILE ? ['--cpu-prof', '--cpu-prof-dir=.scratch'] : []),
        'test/bench/server.js',
      ];
      const argument = JSON.stringify({ library, options, driver, url: urls[driver] });
      const settings = { finished, stopWith: 'SIGTERM', env: { NODE_ENV: 'production' } };
      const [, url] = (await start(process.execPath, [...args, argument], /listening on (\S+)\n/, settings))
        .match;
      const cookies = [];
      const signIn = (i) =>
        driver === 'none'
          ? `lanyard=${String(i).padEnd(43)}.`
          : mock.signIn(`${url}/auth/login`, userNumber(i));
      await rate(USERS, 4, async (i) => cookies.push(await signIn(i)));
      const measure = load(url, cookies, finished);
      const { base, subject, ratio, spread } = await compare(
        () => measure('/bare'),
        () => measure('/me'),
        SLICES,
      );
      row(
        library,
        driver,
        whole(base),
        whole(subject),
        ratio.toFixed(2),
        spread,
        target ? verdict(ratio >= target, target) : '',
      );
    } finally {
      await finished.all();
    }
  }
}
