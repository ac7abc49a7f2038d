import { createAuth } from 'lanyard-oidc';
import { openStore } from '../support/open-store.js';

/** One process of the stampede. At each message it makes its calls at once, and reports how long each took. */

const { options, driver, url, apiUrl } = JSON.parse(process.argv[2]);
const auth = createAuth({ ...options, store: await openStore[driver](url) });

async function call(cookie) {
  const started = performance.now();
  const session = await auth.getSession(cookie);
  await session.accessToken();
  return { session, waited: performance.now() - started };
}

const calls = [];
process.on('message', async ({ cookie, count }) => {
  if (cookie) {
    calls.splice(0, calls.length, ...(await Promise.all(Array.from({ length: count }, () => call(cookie)))));
    process.send(calls.map(({ waited }) => waited));
    return;
  }
  const use = async ({ session }) => (await (await session.fetch(apiUrl)).json()).sub !== undefined;
  process.send(await Promise.all(calls.map(use)));
});
process.send('ready');
