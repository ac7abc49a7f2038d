import { getRequestListener } from '@hono/node-server';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import * as forExpress from 'lanyard-oidc/express';
import * as forFastify from 'lanyard-oidc/fastify';
import * as forFetch from 'lanyard-oidc/fetch';
import * as forHono from 'lanyard-oidc/hono';
import { expect, test } from 'vitest';
import { serve } from '../../support/http.js';
import { buildRelease, hasRelease, SECOND_RELEASE } from '../../support/released.js';
import { siteOf } from '../../support/site.js';
import { rawRequest } from '../../support/spa.js';
import { world } from '../../support/world.js';

const [SHOP, ADMIN] = ['https://shop.example', 'https://admin.example'];

/** bob has a session on the shop. `onLogin` would refuse him on the admin host. */
async function setUp(options = {}) {
  const { mock, auth } = await world({
    baseUrl: [SHOP, ADMIN],
    onLogin: ({ request }) => new URL(request.url).origin === SHOP,
    ...options,
  });
  return { auth, cookie: await mock.signIn(auth, 'bob') };
}

test("Express with 'trust proxy': X-Forwarded-Host takes no session to another host", async () => {
  const { auth, cookie } = await setUp();
  const app = express().set('trust proxy', 'loopback').use(forExpress.lanyard(auth));
  app.get('/', forExpress.requireUser(), (req, res) => res.send(`${req.auth.user.sub} on ${req.hostname}`));
  const { url } = await serve(app);
  const ask = (more) => rawRequest(url, '/', { host: 'shop.example', cookie, ...more });
  expect((await ask({})).text).toBe('bob on shop.example');
  expect((await ask({ 'x-forwarded-host': 'admin.example' })).status).toBe(401);
});

test.each(['admin.example', 'admin.example, shop.example'])(
  'with trustProxy, the framework need not trust a proxy that sends the first host as Host, and forwards %s',
  async (forwarded) => {
    const { mock, auth } = await world({ baseUrl: [SHOP, ADMIN], trustProxy: true });
    const cookie = await mock.signIn(auth, 'bob', { returnTo: ADMIN });
    const onExpress = express().use(forExpress.lanyard(auth), (req, res) => res.send(req.auth?.user.sub));
    const onFastify = fastify()
      .register(forFastify.lanyard(auth))
      .get('/', async (request) => `${request.auth?.user.sub}`);
    await onFastify.ready();
    const headers = { host: 'shop.example', 'x-forwarded-host': forwarded, cookie };
    for (const app of [onExpress, onFastify.routing])
      expect((await rawRequest((await serve(app)).url, '/', headers)).text).toBe('bob');
  },
);

test("Hono takes a proxy's Host with the default port for the host in its URL", async () => {
  const { mock, auth } = await world({ baseUrl: [SHOP, ADMIN], trustProxy: true });
  const cookie = await mock.signIn(auth, 'bob', { returnTo: ADMIN });
  const app = new Hono().use(forHono.lanyard(auth)).get('/', (c) => c.text(`${c.var.auth?.user.sub}`));
  const { url } = await serve(getRequestListener(app.fetch, { overrideGlobalObjects: false }));
  const headers = { host: 'shop.example:80', 'x-forwarded-host': 'admin.example', cookie };
  expect((await rawRequest(url, '/', headers)).text).toBe('bob');
});

test('Fastify, with trustProxy in both: a list in X-Forwarded-Host takes no session to another host', async () => {
  const { auth, cookie } = await setUp({ trustProxy: true });
  const app = fastify({ trustProxy: true });
  await app.register(forFastify.lanyard(auth));
  app.get('/', { onRequest: forFastify.requireUser() }, async (r) => `${r.auth.user.sub} on ${r.hostname}`);
  await app.ready();
  const { url } = await serve(app.routing);
  const ask = (host, inner = 'inner') =>
    rawRequest(url, '/', { host: inner, cookie, 'x-forwarded-host': host });
  expect([(await ask('shop.example')).text, (await ask('admin.example')).status]).toEqual([
    'bob on shop.example',
    401,
  ]);
  // The visitor sent the first, and a proxy that appends added the true one.
  for (const inner of ['inner', 'admin.example'])
    expect((await ask('shop.example, admin.example', inner)).status).toBe(401);
});

test("the fetch adapter goes by Host where every Request has one origin, as with SvelteKit's ORIGIN", async () => {
  const { mock, auth } = await world({ baseUrl: [SHOP, ADMIN] });
  const cookie = await mock.signIn(auth, 'bob', { returnTo: ADMIN });
  const app = forFetch.lanyard(auth, (request) => request.auth?.user.sub);
  const on = (host) => app(new Request(SHOP, { headers: { host, cookie } }));
  expect([await on('admin.example'), await on('shop.example')]).toEqual(['bob', undefined]);
});

test("a Host that is not in baseUrl takes the first entry's sessions, and no other's", async () => {
  const { mock, auth } = await world({ baseUrl: [SHOP, 'https://*.shop.example'] });
  const cookie = await mock.signIn(auth, 'bob', { returnTo: 'https://bobs.shop.example/' });
  const app = express().use(forExpress.lanyard(auth));
  app.get('/', forExpress.requireUser(), (req, res) =>
    res.send(`${req.auth.user.sub} at ${req.hostname.toLowerCase().split('.')[0]}`),
  );
  const { url } = await serve(app);
  const ask = (host) => rawRequest(url, '/', { host, cookie });
  expect([(await ask('bobs.shop.example')).text, (await ask('acme.shop.example')).status]).toEqual([
    'bob at bobs',
    401,
  ]);
  expect((await ask('acme.shop.example@bobs.shop.example')).status).toBe(401);
});

test.each(hasRelease ? ['released', 'now'] : ['now'])(
  '%s: a sign-in on one port does not sign the user out on another',
  async (which) => {
    const [one, two] = ['https://shop.example', 'https://shop.example:8443'];
    const made = await world({ baseUrl: [one, two] });
    const folder = which === 'released' && (await buildRelease(SECOND_RELEASE));
    const auth = folder ? (await import(`${folder}/dist/index.js`)).createAuth(made.options) : made.auth;
    const browser = siteOf(made.auth).newBrowser();
    browser.send = async (request) =>
      new URL(request.url).hostname === '127.0.0.1'
        ? fetch(request)
        : ((await auth.handle(request)) ??
          new Response((await auth.getSession(request))?.user.sub ?? 'anonymous'));
    expect((await browser.signIn(`${one}/auth/login`)).text).toBe('alice');
    expect((await browser.signIn(`${two}/auth/login`)).text).toBe('alice');
    expect((await browser.go(one)).text).toBe('alice');
  },
);

test('loginUrl does not put the login route on one of spa.origins that a wildcard also fits', async () => {
  const { auth } = await world({
    baseUrl: [SHOP, 'https://*.shop.example'],
    spa: { origins: 'https://app.shop.example' },
  });
  expect(new URL(auth.loginUrl({ returnTo: 'https://app.shop.example/cart' })).origin).toBe(SHOP);
});

test("Hono reports a handler's LanyardError, as the other adapters do", async () => {
  const { mock, auth, events } = await world();
  const cookie = await mock.signIn(auth);
  mock.fail('userinfo');
  const app = new Hono().use(forHono.lanyard(auth));
  app.get('/', async (c) => c.json(await c.var.auth.userinfo()));
  const response = await app.fetch(new Request(SHOP, { headers: { cookie } }));
  expect([response.status, events.at(-1)]).toMatchObject([503, { type: 'failure', operation: 'request' }]);
});
