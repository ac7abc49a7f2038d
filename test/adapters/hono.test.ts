import { getRequestListener } from '@hono/node-server';
import { Hono } from 'hono';
import { compress } from 'hono/compress';
import { LanyardError } from 'lanyard-oidc';
import { lanyard } from 'lanyard-oidc/hono';
import { describe, expect, test } from 'vitest';
import { serve } from '../support/http.js';
import { rawRequest, scriptOf, spaWorld } from '../support/spa.js';
import { signedIn } from '../support/world.js';

const urlOf = async (app) => (await serve(getRequestListener(app.fetch))).url;

describe('a call that throws login_required', () => {
  async function revoked(build) {
    const { auth, mock, cookie } = await signedIn();
    mock.revokeGrants();
    const app = build(new Hono(), lanyard(auth)).get('/', (c) => c.var.auth.fetch(mock.apiUrl));
    return { url: await urlOf(app), cookie };
  }

  test.each([
    ['before', (app, ours) => app.use(compress({ threshold: 0 }), ours)],
    ['after', (app, ours) => app.use(ours, compress({ threshold: 0 }))],
  ])('has a readable answer with compress() %s lanyard(auth)', async (_order, build) => {
    const { url, cookie } = await revoked(build);
    const response = await fetch(url, { headers: { cookie } });
    expect([response.status, (await response.json()).error]).toEqual([401, 'login_required']);
  });

  test.each([
    ['application/json', 401],
    ['text/html', 302],
  ])("keeps the app's headers for %s, but none that describes the replaced page", async (accept, status) => {
    const kept = { 'x-request-id': '7', 'content-security-policy': "default-src 'self'" };
    const ofThePage = {
      'cache-control': 'public, max-age=600',
      'content-digest': 'sha-256=:AAAA:',
      'content-disposition': 'attachment',
      'content-encoding': 'br',
      'content-language': 'de',
      'content-length': '4',
      'content-location': '/error.txt',
      'content-range': 'bytes 0-3/4',
      'content-type': 'text/x-error',
      etag: '"1"',
      expires: 'Fri, 01 Jan 2100 00:00:00 GMT',
      'last-modified': 'Thu, 01 Jan 2015 00:00:00 GMT',
      location: '/error',
      'repr-digest': 'sha-256=:AAAA:',
    };
    const headers = { ...kept, ...ofThePage, 'set-cookie': 'theme=dark' };
    const { url, cookie } = await revoked((app, ours) =>
      app.use(ours).onError(() => new Response('oops', { status: 500, headers })),
    );
    const answer = await rawRequest(url, '/', { cookie, accept });
    expect(answer).toMatchObject({ status, headers: { ...kept, 'cache-control': 'no-store' } });
    expect(answer.headers['set-cookie']).toContain('theme=dark');
    expect(Object.entries(ofThePage).filter(([name, value]) => answer.headers[name] === value)).toEqual([]);
  });
});

test("another LanyardError keeps the app's error page, packed and with its type", async () => {
  const { auth } = await signedIn();
  const app = new Hono()
    .use(lanyard(auth), compress({ threshold: 0 }))
    .onError((_error, c) => c.html('<p>Sorry', 500))
    .get('/', () => Promise.reject(new LanyardError('store_unavailable', 'It is down.')));
  const response = await fetch(await urlOf(app));
  expect([response.status, response.headers.get('content-type'), await response.text()]).toEqual([
    503,
    expect.stringContaining('text/html'),
    '<p>Sorry',
  ]);
});

test.each([
  ['parseBody()', (req) => req.parseBody()],
  ['parseBody({ dot: true })', (req) => req.parseBody({ dot: true })],
  ['formData()', (req) => req.formData()],
  ['text()', (req) => req.text()],
  ['arrayBuffer()', (req) => req.arrayBuffer()],
  ['blob()', (req) => req.blob()],
])('after %s, a form reaches the API with every field, in order', async (_name, read) => {
  const { auth, cookie } = await spaWorld();
  const url = await urlOf(new Hono().use((c, next) => read(c.req).then(next), lanyard(auth)));
  const body = 'a=1&b.c=%C3%B6+x&a=2&7=&d%5B%5D=3';
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  const response = await scriptOf(url, cookie)('/api/orders', { method: 'POST', body, headers });
  expect(await response.json()).toMatchObject({ start: body, type: headers['content-type'] });
});
