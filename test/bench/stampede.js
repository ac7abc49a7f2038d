import { fork } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { createAuth } from 'lanyard-oidc';
import { times } from '../support/http.js';
import { openStore } from '../support/open-store.js';
import { cleanups } from '../support/programs.js';
import { median, PAIRS, table, verdict, whole } from './measure.js';

const [CALLS, PROCESSES, PROVIDER_MS] = [200, 4, 200];

/** Has the token of a sign-in expire at once, and slows and times each refresh. */
function instrument(mock) {
  const provider = { ms: 0 };
  mock.intercept('token', async (request, next) => {
    const started = performance.now();
    const body = await (await next()).json();
    if (!(await request.text()).includes('grant_type=refresh_token'))
      return Response.json({ ...body, expires_in: 0.001 });
    // Not a round number, which could fall in step with the polling.
    await sleep(PROVIDER_MS + 30 * Math.random());
    provider.ms = performance.now() - started;
    return Response.json(body);
  });
  return provider;
}

export async function stampede({ mock, options, urls }) {
  const row = table(
    'The stampede at expiry',
    'Store',
    'Fewest successes',
    'Most refreshes',
    'Reuses',
    'Slowest wait, ms',
    'Worst round, ms',
    'Cold processes, ms',
    'Target',
  );
  for (const driver of ['redis', 'pg', 'libsql']) {
    const finished = cleanups();
    try {
      const auth = createAuth({ ...options, store: await openStore[driver](urls[driver]) });
      const argument = JSON.stringify({ options, driver, url: urls[driver], apiUrl: mock.apiUrl });
      const callers = await times(PROCESSES, async () => {
        const child = fork('test/bench/caller.js', [argument], { execArgv: [] });
        finished(() => child.kill());
        await once(child, 'message');
        return child;
      });
      const ask = async (message) =>
        (await times(PROCESSES, (i) => callers[i].send(message) && once(callers[i], 'message'))).flat(2);
      const provider = instrument(mock);

      const rounds = [];
      for (let round = 0; round < PAIRS + 3; round++) {
        const cookie = await mock.signIn(auth);
        await sleep(50);
        const before = mock.calls.refresh;
        const waits = (await ask({ cookie, count: CALLS / PROCESSES })).filter(Number.isFinite);
        const successes = (await ask({})).filter(Boolean).length;
        rounds.push({
          successes,
          refreshes: mock.calls.refresh - before,
          wait: Math.max(...waits) - provider.ms,
        });
      }
      const all = (name) => rounds.map((round) => round[name]);
      const warm = all('wait').slice(3);
      const figures = [median(warm), Math.max(...warm), rounds[0].wait].map(whole);
      row(
        driver,
        Math.min(...all('successes')),
        Math.max(...all('refreshes')),
        mock.calls.reuse,
        ...figures,
        verdict(median(warm) <= 100, 100),
      );
    } finally {
      mock.reset();
      await finished.all();
    }
  }
}
