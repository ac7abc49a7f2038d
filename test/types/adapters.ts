import fastify from 'fastify';
import { Hono } from 'hono';
import { Cluster, Redis } from 'ioredis';
import * as forFastify from 'lanyard-oidc/fastify';
import * as forFetch from 'lanyard-oidc/fetch';
import * as forHono from 'lanyard-oidc/hono';
import * as forNext from 'lanyard-oidc/next';
import * as forNode from 'lanyard-oidc/node';
import { redisStore } from 'lanyard-oidc/redis';
import { createCluster, createSentinel } from 'redis';
import { expectTypeOf } from 'vitest';
import { auth } from './claims.js';

const wanted = { audience: 'api' };

fastify()
  .register(forFastify.lanyard(auth))
  .get(
    '/',
    { onRequest: [forFastify.requireUser(), forFastify.requireToken(auth.client, wanted)] },
    (request) => {
      expectTypeOf(forFastify.sessionOf(request).user.groups).toEqualTypeOf<string[]>();
      expectTypeOf(request.auth?.user.groups).toEqualTypeOf<string[] | undefined>();
    },
  );

const hono = new Hono();
hono.use(forHono.lanyard(auth));
hono.get('/', (c) => {
  expectTypeOf(c.var.auth?.user.groups).toEqualTypeOf<string[] | undefined>();
  return c.text('');
});
hono.get('/', forHono.requireUser(), forHono.requireToken(auth.client, wanted), (c) => {
  expectTypeOf(c.var.auth.user.groups).toEqualTypeOf<string[]>();
  return c.json(c.var.token.scopes);
});

forNode.requireUser((req) => expectTypeOf(req.auth.user.groups).toEqualTypeOf<string[]>());
expectTypeOf((await forNext.lanyard(auth).requireUser()).user.groups).toEqualTypeOf<string[]>();

for (const client of [new Redis(), new Cluster([]), createCluster({ rootNodes: [] })]) redisStore(client);
redisStore(createSentinel({ name: 'sessions', sentinelRootNodes: [] }));

const guarded = forFetch.requireUser((request, port: number) =>
  Response.json([request.auth.user.groups.length, port]),
);
export const served: (request: Request, port: number) => Promise<Response> = forFetch.lanyard(auth, guarded);
