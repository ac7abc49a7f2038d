import { once } from 'node:events';
import { request } from 'node:http';
import express from 'express';
import fastify from 'fastify';
import * as forExpress from 'lanyard-oidc/express';
import * as forFastify from 'lanyard-oidc/fastify';
import * as forNode from 'lanyard-oidc/node';
import { describe, expect, test, vi } from 'vitest';
import { Browser } from '../support/browser.js';
import { serve } from '../support/http.js';
import { eventually, gate, sleep } from '../support/time.js';
import { down, faultyStore, signedIn, world } from '../support/world.js';
import { apps, OPTIONS } from './apps.js';
import { guardedApis } from './guarded-apis.js';

/** Vitest fails the run on an unhandled rejection or an uncaught exception, either of which would end an app. */

const quietly = () => vi.spyOn(console, 'error').mockImplementation(() => {});

function startForm(url) {
  const headers = { 'content-type': 'application/x-www-form-urlencoded', 'content-length': 100 };
  const upload = request(url, { method: 'POST', headers }).on('error', () => {});
  upload.write('l');
  return upload;
}

test.each([
  [
    'Fastify',
    async (auth) =>
      (
        await fastify({ handlerTimeout: 50 })
          .register(forFastify.lanyard(auth))
          .all('/*', () => '')
          .ready()
      ).routing,
  ],
  [
    'Express',
    (auth) =>
      express()
        .use((_req, res, next) => setTimeout(() => res.headersSent || res.sendStatus(503), 50) && next())
        .use(forExpress.lanyard(auth)),
  ],
  [
    'node:http',
    (auth) => (req, res) => {
      setTimeout(() => res.headersSent || res.writeHead(503).end(), 50);
      forNode.lanyard(auth, () => {})(req, res);
    },
  ],
])(
  "%s answers a slow form by its own time-out, and Lanyard's later answer is dropped",
  async (_name, make) => {
    const { auth } = await world({ timeout: 0.2 });
    const { url } = await serve(await make(auth));
    const [response] = await once(startForm(`${url}/auth/backchannel-logout`), 'response');
    await sleep(400);
    expect([response.statusCode, (await fetch(`${url}/auth/logout`)).status]).toEqual([503, 405]);
  },
);

describe.each(Object.keys(apps))('%s', (name) => {
  async function launch(options = {}) {
    quietly();
    const { server, url } = await serve();
    const { mock, auth } = await world({ baseUrl: url, ...OPTIONS, ...options });
    server.on('request', await apps[name]({ auth, apiUrl: mock.apiUrl, base: '', parser: 'none' }));
    return { url, server };
  }

  const used = async () => {
    const response = new Response('read already');
    await response.text();
    return response;
  };
  test.each([
    ['throws', down],
    ['rejects with nothing', () => Promise.reject()],
    ['gives a response that has been read', used],
    ['gives something else', () => 42],
  ])('goes on serving after an onError that %s', async (_name, onError) => {
    const { url } = await launch({ onError });
    await fetch(`${url}/auth/callback`)
      .then((response) => response.text())
      .catch(() => {});
    expect(await (await fetch(`${url}/whoami`)).text()).toBe('anonymous');
  });

  test('goes on serving after clients that leave in the middle of a form or of a store read', async () => {
    const [store, reading, left] = [faultyStore(), gate(), gate()];
    const { url, server } = await launch({ store });
    const upload = startForm(`${url}/auth/callback`);
    await once(server, 'request');
    upload.destroy();

    store.before = () => Promise.all([reading.open(), left.opened]).then(down);
    const call = request(`${url}/orders`, { headers: { cookie: `lanyard=${'a'.repeat(43)}` } }).on(
      'error',
      () => {},
    );
    call.end();
    await reading.opened;
    call.destroy();
    await sleep(20).then(left.open);
    await sleep(50);
    expect(await (await fetch(`${url}/whoami`)).text()).toBe('anonymous');
  });
});

test.each(guardedApis({ clients: 'mock-client' }))(
  'on %s, behind requireToken alone, an outage is 503 and any other error 500',
  async (_name, make) => {
    quietly();
    const { auth, mock, session } = await signedIn();
    const token = (await session.accessToken()).reveal();
    let work = () => auth.client.userinfo(token);
    const { url } = await serve(await make(auth.client, async () => work()));
    const status = async () => (await fetch(url, { headers: { authorization: `Bearer ${token}` } })).status;
    mock.fail('userinfo');
    expect(await status()).toBe(503);
    work = down;
    expect(await status()).toBe(500);
  },
);

test.each([
  ['node:http', (auth, work) => forNode.lanyard(auth, work)],
  ['Express', (auth, work) => express().use(forExpress.lanyard(auth), work, forExpress.handleErrors())],
])('on %s, an error that comes after the headers breaks the answer, and is reported', async (_name, make) => {
  quietly();
  const { auth, mock, cookie, events } = await signedIn();
  const work = async (req, res) => {
    res.write('half');
    res.end((await req.auth.userinfo()).sub);
  };
  const { url } = await serve(make(auth, work));
  mock.revokeGrants();
  await expect((await fetch(url, { headers: { cookie } })).text()).rejects.toThrow();
  expect(events.filter(({ type }) => type === 'failure')).toMatchObject([
    { operation: 'request', error: { code: 'login_required' } },
  ]);
});

describe('on node:http', () => {
  async function launch(route) {
    const { server, url } = await serve();
    const { auth, mock } = await world({ baseUrl: url });
    const me = forNode.requireUser(async (req, res) => res.end((await req.auth.userinfo()).sub));
    server.on(
      'request',
      forNode.lanyard(auth, (req, res) => route(me, req, res)),
    );
    const browser = new Browser();
    await browser.signIn(url);
    mock.fail('userinfo');
    return (await browser.request(url)).status;
  }

  test("a guard's error is answered even if the app drops its promise", async () => {
    expect(await launch((me, req, res) => void me(req, res))).toBe(503);
  });

  test("an app that catches a guard's error gives its own answer", async () => {
    expect(
      await launch((me, req, res) =>
        me(req, res).catch(() => sleep(20).then(() => res.writeHead(418).end())),
      ),
    ).toBe(418);
  });

  test('so does one that only adds a handler, and answers later', async () => {
    const route = (me, req, res) =>
      void me(req, res).catch(() => sleep(20).then(() => res.writeHead(418).end()));
    expect(await launch(route)).toBe(418);
  });

  test('a listener that leaves a reason phrase that cannot be sent is a 500', async () => {
    quietly();
    const { url } = await serve(
      forNode.lanyard((await world()).auth, (_req, res) => res.writeHead(404, 'No €')),
    );
    expect((await fetch(url)).status).toBe(500);
  });

  test('a guard without lanyard is a 500 that says so', async () => {
    quietly();
    const { url } = await serve(forNode.requireUser(() => {}));
    expect(await (await fetch(url)).json()).toMatchObject({
      message: expect.stringContaining('lanyard(auth)'),
    });
  });

  test('a listener that rejects with nothing is logged, and is a 500', async () => {
    const logged = quietly();
    const { auth } = await world();
    const { url } = await serve(forNode.lanyard(auth, () => Promise.reject(undefined)));
    expect((await fetch(url)).status).toBe(500);
    await eventually(() => expect(logged).toHaveBeenCalled());
  });
});
