import { request } from 'node:http';
import fastify from 'fastify-oldest';
import { lanyard, requireToken, requireUser } from 'lanyard-oidc/fastify';
import { expect, test } from 'vitest';
import { serve } from '../support/http.js';
import { gate, sleep } from '../support/time.js';
import { faultyStore, world } from '../support/world.js';

test.each([
  ['/user', { cookie: `__Host-lanyard=${'a'.repeat(43)}` }],
  ['/api', { authorization: 'Bearer junk' }],
])(
  'on Fastify 5.0, a client that disconnects during the check of %s reaches no handler',
  async (path, headers) => {
    const store = faultyStore();
    const { auth, mock } = await world({ store });
    const [checking, closed, reached] = [gate(), gate(), []];
    const hold = () => Promise.all([checking.open(), closed.opened]);
    store.before = hold;
    mock.intercept('introspect', (_request, next) => hold().then(next));

    const app = fastify().register(lanyard(auth));
    app.delete('/user', { onRequest: requireUser() }, async () => reached.push('user'));
    app.delete('/api', { onRequest: requireToken(auth.client, { audience: 'api' }) }, async () =>
      reached.push('api'),
    );
    await app.ready();
    const { url, server } = await serve(app.routing);
    server.on('request', (_req, res) => res.on('close', closed.open));

    const call = request(url + path, { method: 'DELETE', headers })
      .on('error', () => {})
      .end();
    await checking.opened;
    call.destroy();
    await closed.opened;
    await sleep(300);
    expect(reached).toEqual([]);
  },
);

test('a guard that runs before lanyard(auth) says so, and starts no loop', async () => {
  const { auth } = await world();
  const app = fastify().addHook('onRequest', requireUser()).register(lanyard(auth));
  expect((await app.inject('/')).json()).toMatchObject({
    statusCode: 500,
    message: expect.stringContaining('lanyard(auth)'),
  });
});
