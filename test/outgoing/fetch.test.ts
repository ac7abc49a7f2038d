import { Readable } from 'node:stream';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import * as z from 'zod';
import { freePort, serve } from '../support/http.js';
import { eventually, gate, stopClockFor } from '../support/time.js';
import { editJson, failure, signedIn, world } from '../support/world.js';

/** Records what it receives, and answers with `answer(req, res, count)` or 200. */
async function recorder(answer = (..._args) => false) {
  const seen = [];
  const { url } = await serve(async (req, res) => {
    seen.push({ path: req.url, method: req.method, headers: req.headers, body: await text(req) });
    if (!answer(req, res, seen.length)) res.end('{}');
  });
  return { url, seen };
}

const refuseFirst = (_req, res, count) => count === 1 && res.writeHead(401).end();
const redirectTo =
  (location, status = 302) =>
  (req, res) =>
    req.url === '/start' && res.writeHead(status, { location }).end();

describe('where the token goes', () => {
  test('to the origins in apis, with Accept: application/json unless the caller set one', async () => {
    const api = await recorder();
    const { session } = await signedIn({ apis: [api.url] });
    const { fetch } = session;
    await fetch(api.url);
    await fetch(new URL(api.url), {
      headers: [
        ['Accept', 'text/csv'],
        ['Authorization', 'Basic x'],
      ],
    });
    const authorization = `Bearer ${(await session.accessToken()).reveal()}`;
    expect(api.seen.map(({ headers }) => headers)).toMatchObject([
      { accept: 'application/json', authorization },
      { accept: 'text/csv', authorization },
    ]);
  });

  test('to no other origin', async () => {
    const [api, other] = [await recorder(), await recorder()];
    const { session } = await signedIn({ apis: [api.url] });
    const disguised = `${api.url}@${new URL(other.url).host}/`;
    for (const url of [other.url, new Request(other.url), disguised, '/relative', `blob:${api.url}/x`]) {
      expect(await failure(session.fetch(url))).toMatchObject({ code: 'untrusted_origin', status: 500 });
    }
    expect(other.seen).toEqual([]);
  });

  test('along a redirect within the origin', async () => {
    const api = await recorder(redirectTo('/end', 307));
    const { session } = await signedIn({ apis: [api.url] });
    const response = await session.fetch(`${api.url}/start`, { method: 'PUT', body: 'kept' });
    expect(response).toMatchObject({ redirected: true, url: `${api.url}/end` });
    expect(api.seen[1]).toMatchObject({
      method: 'PUT',
      body: 'kept',
      headers: { authorization: expect.any(String) },
    });
  });

  test('never along a redirect to another origin, even a trusted one, nor back from it', async () => {
    const other = await recorder((_req, res) => res.writeHead(302, { location: `${api.url}/back` }).end());
    const api = await recorder((req, res) => redirectTo(other.url)(req, res) || res.writeHead(401).end());
    const { session, mock } = await signedIn({ apis: [api.url, other.url] });
    expect((await session.fetch(`${api.url}/start`, { headers: { cookie: 'a=b' } })).status).toBe(401);
    for (const { headers } of [other.seen[0], api.seen[1]]) {
      expect([headers.authorization, headers.cookie]).toEqual([undefined, undefined]);
    }
    expect(mock.calls.refresh).toBe(0);
  });

  test('redirect modes and loops behave as in fetch', async () => {
    const api = await recorder(redirectTo('/start'));
    const { session } = await signedIn({ apis: [api.url] });
    expect((await session.fetch(`${api.url}/start`, { redirect: 'manual' })).status).toBe(302);
    expect((await failure(session.fetch(`${api.url}/start`, { redirect: 'error' }))).code).toBe('api_error');
    expect((await failure(session.fetch(`${api.url}/start`))).code).toBe('api_error');
    expect(api.seen).toHaveLength(23);
  });
});

describe('the replay after a 401', () => {
  const form = new FormData();
  form.set('a', 'payload');

  test.each([
    ['a string', (url) => [url, { method: 'POST', body: 'payload' }]],
    ['bytes', (url) => [url, { method: 'POST', body: Buffer.from('payload') }]],
    ['a blob', (url) => [url, { method: 'POST', body: new Blob(['payload']) }]],
    ['form data', (url) => [url, { method: 'POST', body: form }]],
    ['a Request', (url) => [new Request(url, { method: 'POST', body: 'payload' })]],
  ])('carries %s again', async (_name, call) => {
    const api = await recorder(refuseFirst);
    const { session } = await signedIn({ apis: [api.url] });
    expect((await session.fetch(...call(api.url))).status).toBe(200);
    expect(api.seen).toMatchObject(
      Array(2).fill({ method: 'POST', body: expect.stringContaining('payload') }),
    );
    expect(api.seen[1].headers.authorization).not.toBe(api.seen[0].headers.authorization);
  });

  const streaming = (body) => ({ method: 'POST', body, duplex: 'half' });

  test.each([
    ['a web stream', (url) => [url, streaming(new Blob(['payload']).stream())]],
    ['a Node stream', (url) => [url, streaming(Readable.from([Buffer.from('payload')]))]],
    ['a streaming Request', (url) => [new Request(url, streaming(new Blob(['payload']).stream()))]],
  ])('is skipped for %s, though the token is renewed', async (_name, call) => {
    const api = await recorder(refuseFirst);
    const { session, mock } = await signedIn({ apis: [api.url] });
    expect((await session.fetch(...call(api.url))).status).toBe(401);
    expect(api.seen).toMatchObject([{ body: 'payload' }]);
    expect(mock.calls.refresh).toBe(1);
  });

  test('does not repeat a POST that had already answered with a redirect', async () => {
    const api = await recorder(
      (req, res, count) => redirectTo('/end', 303)(req, res) || refuseFirst(req, res, count - 1),
    );
    const { session } = await signedIn({ apis: [api.url] });
    expect((await session.fetch(`${api.url}/start`, { method: 'POST', body: 'order' })).status).toBe(200);
    expect(api.seen.map(({ method }) => method)).toEqual(['POST', 'GET', 'GET']);
  });
});

describe('session.json', () => {
  test("gives the schema's output", async () => {
    const { session, mock } = await signedIn();
    expect(await session.json(mock.apiUrl, z.object({ sub: z.string().toUpperCase() }))).toEqual({
      sub: 'ALICE',
    });
    mock.fail('api', { status: 204, body: '' });
    expect(await session.json(mock.apiUrl, z.undefined())).toBeUndefined();
  });

  test.each([
    [
      { status: 200, body: { sub: 1 } },
      { code: 'invalid_response', message: expect.stringContaining('sub') },
    ],
    [{ status: 200 }, { code: 'invalid_response' }],
    [{ status: 404 }, { code: 'api_error', status: 502, upstreamStatus: 404, retryable: false }],
    [{ status: 401 }, { code: 'api_error', upstreamStatus: 401 }],
    [
      { status: 429, headers: { 'retry-after': '3' } },
      { code: 'api_error', retryable: true, retryAfter: 3 },
    ],
    [
      { status: 403, headers: { 'www-authenticate': 'Bearer error="insufficient_scope"' } },
      { code: 'insufficient_scope' },
    ],
  ])('turns %j into an error', async (answer, expected) => {
    const { session, mock } = await signedIn();
    mock.fail('api', answer);
    expect(await failure(session.json(mock.apiUrl, z.object({ sub: z.string() })))).toMatchObject(expected);
  });

  test('is bound by timeout, unless the caller passes a signal', async () => {
    const { another, cookie, mock } = await signedIn();
    const session = await another({ timeout: 30 }).getSession(cookie);
    const [held, clock] = [gate(), stopClockFor(30)];
    editJson(mock, 'api', () => held.opened);
    const bound = failure(session.json(mock.apiUrl, z.unknown()));
    const unbound = session.json(mock.apiUrl, z.any(), { signal: new AbortController().signal });
    await eventually(() => expect(mock.calls.api).toBe(2));
    await clock.expire();
    expect(await bound).toMatchObject({ code: 'api_error', retryable: true });
    held.open();
    expect((await unbound).sub).toBe('alice');
  });

  test('an API that is down is api_error', async () => {
    const url = `http://127.0.0.1:${await freePort()}`;
    const { session } = await signedIn({ apis: [url] });
    await expect(session.json(url, z.unknown())).rejects.toThrow('ECONNREFUSED');
  });
});

describe('session.userinfo', () => {
  test('is live, and refreshes on a 401', async () => {
    const { session, mock } = await signedIn();
    mock.setUser({ sub: 'alice', name: 'New Name' });
    mock.expireAccessTokens();
    expect(await session.userinfo()).toEqual({ sub: 'alice', name: 'New Name' });
  });

  test('Salesforce: refreshes once on a 403, if the life of the token is unknown', async () => {
    const { mock, signIn } = await world();
    const known = await signIn();
    editJson(mock, 'token', { expires_in: undefined });
    const { session } = await signIn();
    mock.fail('userinfo', { status: 403, body: 'Bad_OAuth_Token', times: 2 });
    await failure(known.session.userinfo());
    expect([(await session.userinfo()).sub, mock.calls.refresh]).toEqual(['alice', 1]);
    mock.fail('userinfo', { status: 403, body: 'Bad_OAuth_Token' });
    for (let i = 0; i < 3; i++) await failure(session.userinfo());
    expect(mock.calls.refresh).toBe(2);
  });

  test("refuses another user's answer", async () => {
    const { session, mock } = await signedIn();
    editJson(mock, 'userinfo', { sub: 'bob' });
    await expect(session.userinfo()).rejects.toThrow('"sub" check');
  });
});

test('every request asks not to be cached, whatever its caller asks', async () => {
  const inits = [];
  const { session, mock } = await signedIn({ fetch: (url, init) => inits.push(init) && fetch(url, init) });
  await session.fetch(mock.apiUrl, { cache: 'force-cache', next: { revalidate: 60 } });
  expect(inits.map(({ cache, next }) => [cache, next])).toEqual(
    Array(4).fill(['no-store', { internal: true }]),
  );
});

test('under Next.js every request has a signal, which keeps a render from sharing its answer', async () => {
  vi.stubGlobal(Symbol.for('next-patch'), true);
  onTestFinished(() => vi.unstubAllGlobals());
  const inits = [];
  const { session, mock } = await signedIn({ fetch: (url, init) => inits.push(init) && fetch(url, init) });
  await session.fetch(mock.apiUrl);
  await session.fetch(mock.apiUrl, { signal: null });
  expect(inits.map(({ signal }) => signal)).toEqual(Array(5).fill(expect.any(AbortSignal)));
});
