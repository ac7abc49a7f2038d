import { getRequestListener } from '@hono/node-server';
import express from 'express';
import fastify from 'fastify';
import { Hono } from 'hono';
import * as forExpress from 'lanyard-oidc/express';
import * as forFastify from 'lanyard-oidc/fastify';
import * as forFetch from 'lanyard-oidc/fetch';
import * as forHono from 'lanyard-oidc/hono';
import * as forNext from 'lanyard-oidc/next';
import * as forNode from 'lanyard-oidc/node';

/** For each adapter: its name, and what makes a listener that runs `work` behind `requireToken` alone. */
export const guardedApis = (demands) => [
  ['node:http', (client, work) => forNode.requireToken(client, demands, work)],
  ['fetch', (client, work) => getRequestListener(forFetch.requireToken(client, demands, work))],
  ['Next.js', (client, work) => getRequestListener(forNext.requireToken(client, demands, work))],
  [
    'Hono',
    (client, work) =>
      getRequestListener(new Hono().get('/', forHono.requireToken(client, demands), work).fetch),
  ],
  [
    'Express',
    (client, work) =>
      express().get('/', forExpress.requireToken(client, demands), work).use(forExpress.handleErrors()),
  ],
  [
    'Fastify',
    async (client, work) =>
      (
        await fastify()
          .setErrorHandler(forFastify.handleErrors())
          .get('/', { onRequest: forFastify.requireToken(client, demands) }, work)
          .ready()
      ).routing,
  ],
];
