import { start } from '../support/command.js';
import { cleanups } from '../support/programs.js';
import { compare, rate, table, userNumber, verdict, whole } from './measure.js';
import { autocannon } from './peers/apps.js';

const [USERS, CONNECTIONS, SECONDS] = [1000, 32, 1];

const ROWS = [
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

/** Requests a second. Each connection takes its own share of the users in turn. */
async function load(url, path, cookies) {
  let connection = 0;
  const setupClient = (client) => {
    const own = connection++;
    client.setRequests(
      cookies
        .filter((_, i) => i % CONNECTIONS === own)
        .map((cookie) => ({ method: 'GET', path, headers: { cookie } })),
    );
  };
  const result = await autocannon()({
    url,
    connections: CONNECTIONS,
    duration: SECONDS,
    sampleInt: 100,
    setupClient,
  });
  if (result.non2xx + result.errors > 0)
    throw new Error(`${path}: ${result.non2xx} refused, ${result.errors} failed`);
  return (1000 * result['2xx']) / (result.finish - result.start);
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
      await rate(USERS, 4, async (i) => cookies.push(await mock.signIn(`${url}/auth/login`, userNumber(i))));
      const { base, subject, ratio, spread } = await compare(
        () => load(url, '/bare', cookies),
        () => load(url, '/me', cookies),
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
