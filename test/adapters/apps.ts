import { text } from 'node:stream/consumers';
import formbody from '@fastify/formbody';
import { getRequestListener } from '@hono/node-server';
import express5 from 'express';
import express4 from 'express4';
import fastify from 'fastify';
import { Hono } from 'hono';
import * as forExpress from 'lanyard-oidc/express';
import * as forFastify from 'lanyard-oidc/fastify';
import * as forFetch from 'lanyard-oidc/fetch';
import * as forHono from 'lanyard-oidc/hono';
import * as forNode from 'lanyard-oidc/node';
import * as z from 'zod';

/**
 * The same app in each framework, as a `node:http` listener. Under `base` it has:
 * /whoami (open), /orders (requireUser; calls the API), /gold (step-up), /staff (a role; counts visits in the session's
 * data), /api (requireToken), /echo (reads a form).
 * Every response gets a cookie of the app's own. `parser` says where the app mounts its form parser.
 */

export const TOKEN = { audience: 'orders', scopes: ['orders.read'] };
export const GOLD = { acr: 'gold' };
export const STAFF = { role: ['staff', 'admin'] };
export const OPTIONS = { roles: (user) => user.groups, data: z.object({ visits: z.number().default(0) }) };
export const OWN_COOKIE = 'theme=dark; Path=/';

const onExpress =
  (express) =>
  ({ auth, apiUrl, base, parser }) => {
    const { lanyard, requireUser, requireToken } = forExpress;
    const app = express.Router();
    const parsers = [express.json(), express.urlencoded({ extended: true })];
    app.use((_req, res, next) => res.append('set-cookie', OWN_COOKIE) && next());
    app.get('/api', requireToken(auth.client, TOKEN), (req, res) => res.send(req.token.sub));
    if (parser === 'before') app.use(parsers);
    app.use(lanyard(auth));
    if (parser === 'after') app.use(parsers);
    app.get('/whoami', (req, res) => res.send(req.auth?.user.sub ?? 'anonymous'));
    app.all('/orders', requireUser(), (req, res, next) => {
      subAt(req.auth, apiUrl).then((sub) => res.send(sub), next);
    });
    app.get('/gold', requireUser(GOLD), (req, res) => res.send(req.auth.user.acr));
    app.get('/staff', requireUser(STAFF), (req, res, next) =>
      visit(req.auth).then((said) => res.send(said), next),
    );
    app.post('/echo', (req, res) => res.send(req.body.said));
    return express()
      .set('env', 'test')
      .use(base || '/', app, forExpress.handleErrors());
  };

const visit = async (session) => `${(await session.update(({ visits }) => ({ visits: visits + 1 }))).visits}`;
const subAt = async (session, apiUrl) => (await (await session.fetch(apiUrl)).json()).sub;

async function onFastify({ auth, apiUrl, base, parser }) {
  const { lanyard, requireUser, requireToken } = forFastify;
  const app = fastify().setErrorHandler(forFastify.handleErrors());
  app.addHook('onRequest', async (_request, reply) => void reply.header('set-cookie', OWN_COOKIE));
  if (parser === 'before') await app.register(formbody);
  await app.register(lanyard(auth));
  if (parser === 'after') await app.register(formbody);
  const routes = async (scope) => {
    scope.get('/api', { onRequest: requireToken(auth.client, TOKEN) }, async (request) => request.token.sub);
    scope.get('/whoami', async (request) => request.auth?.user.sub ?? 'anonymous');
    scope.all('/orders', { onRequest: requireUser() }, (request) => subAt(request.auth, apiUrl));
    scope.get('/gold', { preHandler: requireUser(GOLD) }, async (request) => request.auth.user.acr);
    scope.get('/staff', { onRequest: requireUser(STAFF) }, (request) => visit(request.auth));
    scope.post('/echo', async (request) => request.body.said);
  };
  await app.register(routes, { prefix: base }).ready();
  return app.routing;
}

function onHono({ auth, apiUrl, base, parser }) {
  const { lanyard, requireUser, requireToken } = forHono;
  const app = new Hono().basePath(base);
  const parse = async (c, next) => {
    const type = c.req.header('content-type') ?? '';
    await (/json/.test(type) ? c.req.text() : /multipart/.test(type) ? c.req.formData() : c.req.parseBody());
    return next();
  };
  app.use((c, next) => c.header('set-cookie', OWN_COOKIE, { append: true }) ?? next());
  app.get('/api', requireToken(auth.client, TOKEN), (c) => c.text(c.var.token.sub));
  if (parser === 'before') app.use(parse);
  app.use(lanyard(auth));
  if (parser === 'after') app.use(parse);
  app.get('/whoami', (c) => c.text(c.var.auth?.user.sub ?? 'anonymous'));
  app.all('/orders', requireUser(), async (c) => c.text(await subAt(c.var.auth, apiUrl)));
  app.get('/gold', requireUser(GOLD), (c) => c.text(c.var.auth.user.acr));
  app.get('/staff', requireUser(STAFF), async (c) => c.text(await visit(c.var.auth)));
  app.post('/echo', async (c) => c.text((await c.req.parseBody()).said));
  // As in any app on this server, the global Request and Response are replaced from here on.
  return getRequestListener(app.fetch);
}

function onNode({ auth, apiUrl, base, parser }) {
  const { lanyard, requireUser, requireToken } = forNode;
  const parse = async (req) => Object.assign(req, { body: await text(req) });
  const routes = {
    '/api': requireToken(auth.client, TOKEN, (req, res) => res.end(req.token.sub)),
    '/whoami': (req, res) => res.end(req.auth?.user.sub ?? 'anonymous'),
    '/orders': requireUser(async (req, res) => res.end(await subAt(req.auth, apiUrl))),
    '/gold': requireUser((req, res) => res.end(req.auth.user.acr), GOLD),
    '/staff': requireUser(async (req, res) => res.end(await visit(req.auth)), STAFF),
    '/echo': (req, res) => res.end(new URLSearchParams(req.body).get('said')),
  };
  const app = lanyard(auth, async (req, res) => {
    if (parser === 'after') await parse(req);
    return (routes[req.url.split('?')[0].slice(base.length)] ?? (() => res.writeHead(404).end()))(req, res);
  });
  return async (req, res) => {
    res.setHeader('set-cookie', OWN_COOKIE);
    return app(parser === 'before' ? await parse(req) : req, res);
  };
}

function onFetch({ auth, apiUrl, base, parser }) {
  const { lanyard, requireUser, requireToken } = forFetch;
  // A Request can be read once, so a parser that comes first reads a copy.
  const parse = async (request) =>
    Object.assign(request, { form: new URLSearchParams(await request.clone().text()) });
  const routes = {
    '/api': requireToken(auth.client, TOKEN, (request) => new Response(request.token.sub)),
    '/whoami': (request) => new Response(request.auth?.user.sub ?? 'anonymous'),
    '/orders': requireUser(async (request) => new Response(await subAt(request.auth, apiUrl))),
    '/gold': requireUser((request) => new Response(request.auth.user.acr), GOLD),
    '/staff': requireUser(async (request) => new Response(await visit(request.auth)), STAFF),
    '/echo': (request) => new Response(request.form.get('said')),
  };
  const app = lanyard(auth, async (request) => {
    if (parser === 'after') await parse(request);
    const route = routes[new URL(request.url).pathname.slice(base.length)];
    return route ? route(request) : new Response(null, { status: 404 });
  });
  const withCookie = async (request) => {
    const response = await app(parser === 'before' ? await parse(request) : request);
    response.headers.append('set-cookie', OWN_COOKIE);
    return response;
  };
  return getRequestListener(withCookie);
}

export const apps = {
  'Express 5': onExpress(express5),
  'Express 4': onExpress(express4),
  Fastify: onFastify,
  'node:http': onNode,
  Hono: onHono,
  fetch: onFetch,
};
