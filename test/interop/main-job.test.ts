import { createClient } from 'lanyard-oidc';
import { expect, onTestFinished, test } from 'vitest';
import { Browser } from '../support/browser.js';
import { start } from '../support/command.js';
import { serve, times } from '../support/http.js';
import { startRedis } from '../support/redis.js';
import { sleep } from '../support/time.js';
import { SECRET } from '../support/world.js';
import { signInAt } from './support/pages.js';
import { PROVIDERS } from './support/providers.js';
import { relay } from './support/relay.js';

const TTL = 2;

/** Stands in front of the token endpoint, and notes the secret's method and the provider's status for every refresh. */
async function tapRefreshes(tokenEndpoint) {
  const { origin, host, pathname } = new URL(tokenEndpoint);
  const refreshes = [];
  const { url } = await serve(async (req, res) => {
    const { body, status } = await relay(req, res, origin, { host });
    const form = new URLSearchParams(body);
    if (form.get('grant_type') === 'refresh_token')
      refreshes.push(`${form.has('client_secret') ? 'post' : 'basic'} ${status}`);
  });
  return { refreshes, token_endpoint: url + pathname };
}

test.each(PROVIDERS)(
  'on %s, 200 calls over 4 processes at expiry give 200 successes and one refresh',
  async (name, makeProvider) => {
    const [provider, redis] = [await makeProvider(), await startRedis(onTestFinished)];
    // The app's public address, in front of the first process.
    const { url: baseUrl } = await serve((req, res) => relay(req, res, workers[0]));
    const [client, user] = [
      await provider.addClient({ baseUrl, accessTokenTtl: TTL }),
      await provider.addUser(),
    ];
    const metadata = await createClient(client).metadata();
    const { refreshes, token_endpoint } = await tapRefreshes(metadata.token_endpoint);
    const argument = JSON.stringify({
      options: {
        ...client,
        baseUrl,
        secret: SECRET,
        refreshTokens: true,
        timeout: 40,
        endpoints: { token_endpoint },
      },
      driver: 'redis',
      url: redis.url,
      apiUrl: metadata.userinfo_endpoint,
    });
    const workers = await times(
      4,
      async () => (await start(process.execPath, ['test/fleet/worker.js', argument], /http:\S+/)).match[0],
    );

    const browser = new Browser();
    expect((await signInAt(browser, `${baseUrl}/me`, user)).text).toBe(user.sub);
    // Only the first token is short-lived, so that a slow machine meets one expiry and no more.
    await provider.setAccessTokenTtl(client, 300);
    await sleep(TTL * 1000 + 1000);
    expect(refreshes).toEqual([]);

    const answers = await times(200, async (index) => {
      const response = await fetch(`${workers[index % 4]}/call`, {
        headers: { cookie: browser.cookies(baseUrl) },
      });
      return response.ok ? (await response.json()).sub : await response.text();
    });
    expect(answers).toEqual(Array(200).fill(user.sub));
    // Only the process that signed the user in has learned that this Hydra client takes basic. Another asks once.
    expect(refreshes).toBeOneOf(
      name === 'Hydra' ? [['basic 200'], ['post 401', 'basic 200']] : [['post 200']],
    );
  },
);
