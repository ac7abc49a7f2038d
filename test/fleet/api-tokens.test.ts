import { createClient } from 'lanyard-oidc';
import { redisStore } from 'lanyard-oidc/redis';
import { errors } from 'oidc-provider';
import { expect, onTestFinished, test } from 'vitest';
import { start } from '../support/command.js';
import { serve, times } from '../support/http.js';
import { realWorld } from '../support/oidc-provider.js';
import { redisServer, startRedis } from '../support/redis.js';

const RESOURCES = ['urn:orders', 'urn:billing'];

const resourceIndicators = {
  enabled: true,
  getResourceServerInfo(_context, resource) {
    if (!RESOURCES.includes(resource)) throw new errors.InvalidTarget();
    return { scope: 'use', audience: resource };
  },
};

test.skipIf(!redisServer)(
  'on oidc-provider, 200 calls to two APIs over 4 processes at expiry each have their own token',
  async () => {
    const [redis, api] = [await startRedis(onTestFinished), await serve()];
    const apis = RESOURCES.map((resource, i) => ({ url: `${api.url}/${i}`, resource, scopes: 'use' }));
    const made = await realWorld({
      features: { resourceIndicators },
      options: { apis, store: redisStore(redis.admin) },
    });
    const { provider, grants, errors: refusals } = made;
    api.server.on('request', async (req, res) => {
      const token = await provider.AccessToken.find(req.headers.authorization.slice('Bearer '.length));
      res.writeHead(token ? 200 : 401).end(JSON.stringify(token?.aud));
    });
    const { cookie, session } = await made.signIn();
    for (const { url } of apis)
      await (await provider.AccessToken.find((await session.accessToken(url)).reveal())).destroy();

    const options = { ...made.options, store: undefined, timeout: 40 };
    const argument = JSON.stringify({ options, driver: 'redis', url: redis.url });
    const workers = await times(4, () =>
      start(process.execPath, ['test/fleet/worker.js', argument], /http:\S+/),
    );
    const audiences = await times(200, async (i) => {
      const query = new URLSearchParams({ url: apis[i % 2].url });
      return (await fetch(`${workers[(i >> 1) % 4].match[0]}/call?${query}`, { headers: { cookie } })).json();
    });
    expect(audiences).toEqual(audiences.map((_, i) => RESOURCES[i % 2]));
    expect([grants.filter((type) => type === 'refresh_token').length, refusals]).toEqual([4, []]);
    expect((await session.userinfo()).sub).toBe('carol');
  },
);

test('on oidc-provider, a service token that is asked for by resource passes our own check', async () => {
  const client = createClient((await realWorld({ features: { resourceIndicators } })).options);
  const token = await client.service({ resource: 'urn:orders', scopes: 'use', apis: [] }).accessToken();
  expect((await client.verifyAccessToken(token, { audience: 'urn:orders', scopes: 'use' })).client_id).toBe(
    'shop',
  );
});
