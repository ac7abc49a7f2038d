import { Agent, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { start } from '../support/command.js';
import { times } from '../support/http.js';
import { cleanups } from '../support/programs.js';
import { median, PAIRS, table, verdict, whole } from './measure.js';

const [CALLS, PROCESSES, PROVIDER_SECONDS] = [200, 4, 0.2];

function status(url, cookie, agent) {
  return new Promise((resolve, reject) => {
    get(url, { agent, headers: { cookie } }, (res) =>
      res.resume().on('end', () => resolve(res.statusCode)),
    ).on('error', reject);
  });
}

/** Has the next token from the mock expire at once, and times the token requests after it. */
function instrument(mock) {
  const provider = { expireNext: false, ms: 0 };
  mock.intercept('token', async (_request, next) => {
    const started = performance.now();
    const body = await (await next()).json();
    if (provider.expireNext) return Response.json({ ...body, expires_in: 0.001 });
    await sleep(PROVIDER_SECONDS * 1000);
    provider.ms = performance.now() - started;
    return Response.json(body);
  });
  return provider;
}

export async function stampede({ mock, options, urls }) {
  const row = table(
    'The stampede at expiry',
    'Store',
    'Successes',
    'Refreshes',
    'Reuses',
    'Wait beyond the provider, ms',
    'Worst round, ms',
    'Target',
    'Whole calls, ms',
    'Same with no refresh, ms',
  );
  for (const driver of ['redis', 'pg', 'libsql']) {
    const finished = cleanups();
    const agent = new Agent({ keepAlive: true });
    try {
      const argument = JSON.stringify({ options, driver, url: urls[driver], apiUrl: mock.apiUrl });
      const workers = await times(
        PROCESSES,
        async () =>
          (await start(process.execPath, ['test/fleet/worker.js', argument], /http:\S+/, { finished }))
            .match[0],
      );
      const provider = instrument(mock);

      async function round(path) {
        provider.expireNext = true;
        const cookie = await mock.signIn(`${workers[0]}/auth/login`);
        provider.expireNext = false;
        await sleep(5);
        const burst = async () => {
          const started = performance.now();
          const statuses = await times(CALLS, (i) => status(workers[i % PROCESSES] + path, cookie, agent));
          return {
            successes: statuses.filter((code) => code === 200).length,
            ms: performance.now() - started,
          };
        };
        const before = mock.calls.refresh;
        const { successes, ms } = await burst();
        return {
          successes,
          refreshes: mock.calls.refresh - before,
          beyond: ms - provider.ms,
          calm: (await burst()).ms,
        };
      }
      const rounds = async (path) => {
        const all = [];
        for (let i = 0; i < PAIRS + 3; i++) all.push(await round(path));
        return all.slice(3);
      };

      const [waits, wholes] = [await rounds('/token'), await rounds('/call')];
      const of = (list, name) => list.map((each) => each[name]);
      const all = [...waits, ...wholes];
      const wait = median(of(waits, 'beyond'));
      row(
        driver,
        Math.min(...of(all, 'successes')),
        [...new Set(of(all, 'refreshes'))].join(', '),
        mock.calls.reuse,
        whole(wait),
        whole(Math.max(...of(waits, 'beyond'))),
        verdict(wait <= 100, 100),
        whole(median(of(wholes, 'beyond'))),
        whole(median(of(wholes, 'calm'))),
      );
    } finally {
      mock.reset();
      agent.destroy();
      await finished.all();
    }
  }
}
