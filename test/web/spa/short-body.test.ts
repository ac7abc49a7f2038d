import { once } from 'node:events';
import { request } from 'node:http';
import { connect, createServer } from 'node:http2';
import express from 'express';
import { Hono } from 'hono';
import * as forExpress from 'lanyard-oidc/express';
import * as forFetch from 'lanyard-oidc/fetch';
import * as forHono from 'lanyard-oidc/hono';
import * as forNext from 'lanyard-oidc/next';
import * as forNode from 'lanyard-oidc/node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { serve } from '../../support/http.js';
import { MIB, scriptOf, startApi } from '../../support/spa.js';
import { eventually } from '../../support/time.js';
import { BASE_URL, signedIn } from '../../support/world.js';

/** `stored` has the size of each body that the API has read to its end. */
async function proxied(options = {}) {
  const [api, stored] = [await startApi(), []];
  api.answer = async (req, res) => {
    stored.push(Buffer.concat(await req.toArray()).length);
    res.end();
  };
  const made = await signedIn({ spa: { proxy: api.proxy }, ...options });
  return { ...made, api, stored, headers: { cookie: made.cookie, 'x-csrf': '1' } };
}

const HANDLERS = {
  fetch: (auth) => forFetch.lanyard(auth, () => new Response()),
  Hono: (auth) => new Hono().use(forHono.lanyard(auth)).fetch,
  'Next.js': (auth) => forNext.lanyard(auth).POST,
};

describe.each(Object.keys(HANDLERS))('on %s, a body that ends short of its Content-Length', (name) => {
  test.each([
    ['is missing', undefined, {}],
    ['is empty', 0, {}],
    ['is held in memory', 1000, {}],
    ['streams', 2 * MIB, {}],
    ['streams through the option "fetch"', 2 * MIB, { fetch: (...args) => fetch(...args) }],
  ])('and %s is refused, and the operator is told', async (_name, size, options) => {
    const { auth, events, stored, headers } = await proxied(options);
    const response = await HANDLERS[name](auth)(
      new Request(`${BASE_URL}/api/orders`, {
        method: 'POST',
        headers: { ...headers, 'content-length': String((size ?? 0) + 1) },
        body: size === undefined ? null : new Uint8Array(size),
      }),
    );
    expect([response.status, stored]).toEqual([400, []]);
    expect(await response.json()).toEqual({
      error: 'invalid_data',
      message: expect.stringContaining('Content-Length'),
    });
    expect(events.at(-1)).toMatchObject({ type: 'failure', error: { code: 'invalid_data' } });
  });
});

test('a GET that names a length has no body to fall short', async () => {
  const { auth, headers } = await proxied();
  const get = new Request(`${BASE_URL}/api/orders`, { headers: { ...headers, 'content-length': '5' } });
  expect((await HANDLERS.fetch(auth)(get)).status).toBe(200);
});

test('a body that is shorter once it is rebuilt after a parser is whole', async () => {
  const { auth, cookie, stored } = await proxied();
  const { url } = await serve(express().use(express.json(), forExpress.lanyard(auth)));
  const init = { method: 'POST', body: '{  "a":  1  }', headers: { 'content-type': 'application/json' } };
  expect([(await scriptOf(url, cookie)('/api/orders', init)).status, stored]).toEqual([200, [7]]);
});

describe.each([1000, 2 * MIB])('a client that leaves after %i bytes leaves nothing at the API', (size) => {
  /** Has `send` start an upload and leave. A whole one follows, which must be the only one stored. */
  async function leaving({ stored, api }, server, send) {
    const arrived = once(server, 'request');
    const upload = send().on('error', () => {});
    await new Promise((resolve) => upload.write(Buffer.alloc(size), resolve));
    const [, res] = await arrived;
    const closed = once(res, 'close');
    if (upload.leave) upload.leave();
    else upload.destroy();
    await closed;
    await once(send(1).end('x'), 'response');
    await eventually(() => expect(api.calls.every((call) => call.closed)).toBe(true));
    expect(stored).toEqual([1]);
  }
  const lengthOf = (length) => (length ? { 'content-length': length } : {});
  const FRAMINGS = [
    ['with a length', size + 1],
    ['with none', undefined],
  ];

  test.each(FRAMINGS)('behind a body parser, %s', async (_name, stated) => {
    const made = await proxied();
    const parser = express.raw({ type: () => true, limit: '4mb' });
    const app = express().use(parser, forExpress.lanyard(made.auth), (_error, _req, res, _next) => res.end());
    const { server, url } = await serve(app);
    await leaving(made, server, (length = stated) =>
      request(`${url}/api/orders`, { method: 'POST', headers: { ...made.headers, ...lengthOf(length) } }),
    );
  });

  // There, Node ends the request's stream as if it were whole.
  describe.each(['alone', 'behind a body parser'])('over HTTP/2, %s', (setup) => {
    test.each(FRAMINGS)('%s', async (_name, stated) => {
      const made = await proxied();
      const listener = forNode.lanyard(made.auth, () => {});
      const parsing = (req, res) => {
        const chunks = [];
        req.on('data', (chunk) => chunks.push(chunk));
        req.on('end', () => listener(Object.assign(req, { body: Buffer.concat(chunks) }), res));
      };
      const server = createServer(setup === 'alone' ? listener : parsing);
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => void server.close());
      await leaving(made, server, (length = stated) => {
        const client = connect(`http://127.0.0.1:${server.address().port}`);
        onTestFinished(() => client.destroy());
        const stream = client.request({
          ':method': 'POST',
          ':path': '/api/orders',
          ...made.headers,
          ...lengthOf(length),
        });
        // Destroying the stream alone would end its body first.
        return Object.assign(stream, { leave: () => client.destroy() });
      });
    });
  });
});
