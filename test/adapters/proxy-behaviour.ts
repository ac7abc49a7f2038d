import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { request } from 'node:http';
import { brotliCompressSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { MIB, openEventStream, rawRequest, scriptOf, sha256, startApi } from '../support/spa.js';
import { eventually, sleep } from '../support/time.js';
import { OWN_COOKIE } from './apps.js';

const SIBLING = 'https://app.shop.example';

/** What `spa` must do on every adapter. `launch` also takes that option. */
export function proxyBehaviour(launch, { bases, parsers, dropsLength, dropsEncoding, hasOwnFetch }) {
  async function signedIn(setup = {}) {
    const api = await startApi();
    const uploads = {
      url: `${api.url}/files`,
      headers: ['X-Tenant-Id', 'Upload-Offset'],
      methods: ['GET', 'patch'],
    };
    const spa = { proxy: { ...api.proxy, '/api/orders/uploads': uploads }, origins: [SIBLING] };
    const { url, mock } = await launch({ base: bases[0], parser: 'none', spa, ...setup });
    api.mock = mock;
    const cookie = await mock.signIn(`${url}/auth/login`);
    return { url, mock, api, cookie, call: scriptOf(url, cookie) };
  }

  test.each(bases)('under %j, a script on a second origin asks, calls and signs out', async (base) => {
    const { call, api, url, cookie } = await signedIn({ base });
    const from = (method, path, headers) => call(path, { method, headers: { origin: SIBLING, ...headers } });
    const preflight = await from('OPTIONS', '/api/orders/7', { 'access-control-request-method': 'PUT' });
    expect([preflight.status, preflight.headers.get('access-control-allow-origin')]).toEqual([204, SIBLING]);
    expect((await (await from('GET', '/auth/session')).json()).user.sub).toBe('alice');
    for (const method of ['GET', 'POST', 'PUT', 'PATCH', 'DELETE']) {
      const echo = await (await from(method, '/api/orders/a%2Fb?q=1')).json();
      expect(echo).toMatchObject({ method, path: '/v1/a%2Fb?q=1', size: 0 });
    }
    expect((await from('POST', '/api/orders', { 'x-csrf': undefined })).status).toBe(403);
    for (const rest of ['../x', '%2e%2e/x', '..%2fx', '..;/x'])
      await rawRequest(url, `${base}/api/orders/${rest}`, { cookie, 'x-csrf': '1' });
    expect(api.calls).toHaveLength(5);

    for (const [method, status, length] of [
      ['HEAD', 200, '5'],
      ['DELETE', 204, null],
      ['GET', 304, null],
    ]) {
      const headers = { 'set-cookie': 'api=1', etag: '"1"', ...(length && { 'content-length': length }) };
      api.answer = (_req, res) => res.writeHead(status, headers).end();
      const { headers: got, ...rest } = await rawRequest(
        url,
        `${base}/api/orders`,
        { cookie, 'x-csrf': '1' },
        method,
      );
      expect([rest, got.etag, got['set-cookie']]).toEqual([{ status, text: '' }, '"1"', [OWN_COOKIE]]);
      if (length) expect(got['content-length']).toBe(dropsLength ? undefined : length);
    }

    expect(await (await from('POST', '/auth/logout')).json()).toEqual({ logoutUrl: expect.any(String) });
    expect([(await call('/auth/session')).status, (await call('/api/orders')).status]).toEqual([401, 401]);
  });

  test.each(parsers)(
    'JSON and forms reach the API, also after a refresh, with the body parser %s',
    async (parser) => {
      const { call, mock } = await signedIn({ parser });
      const post = async (body, type, more) =>
        (
          await call('/api/orders', { method: 'POST', body, headers: { 'content-type': type, ...more } })
        ).json();
      const order = { item: 'größe', sizes: [1, null], gift: { wrap: true } };
      mock.expireAccessTokens();
      expect(JSON.parse((await post(JSON.stringify(order, null, 2), 'application/json')).start)).toEqual(
        order,
      );
      expect(await post('', 'application/json')).toMatchObject({ size: 0 });
      const fields = 'a=1&a=2&b%5Bc%5D=%C3%B6+x';
      expect(await post(fields, 'application/x-www-form-urlencoded')).toMatchObject({ start: fields });

      const form = new FormData();
      form.set('note', new File(['hello'], 'note.txt'));
      const { start, type } = await post(form);
      const arrived = await new Response(start, { headers: { 'content-type': type } }).formData();
      expect(await arrived.get('note').text()).toBe('hello');
    },
  );

  test('a large upload streams, and is not sent twice', async () => {
    const { call, api, mock, url, cookie } = await signedIn();
    const half = randomBytes(2 * MIB);
    mock.expireAccessTokens();
    const upload = () => {
      const headers = { cookie, 'x-csrf': '1', 'content-type': 'application/octet-stream' };
      const sending = request(`${url}/api/orders`, { method: 'PUT', headers }).on('error', () => {});
      sending.write(half);
      return { sending, answer: new Promise((resolve) => sending.on('response', resolve)) };
    };
    expect([(await upload().answer).statusCode, api.calls.length]).toEqual([401, 1]);

    const { sending, answer } = upload();
    await eventually(() => expect(api.calls[1].size).toBe(half.length));
    sending.end(half);
    const echo = JSON.parse(Buffer.concat(await (await answer).toArray()));
    expect(echo.sha256).toBe(sha256(Buffer.concat([half, half])));

    const packed = { method: 'POST', body: gzipSync('x'), headers: { 'content-encoding': 'gzip' } };
    expect((await (await call('/api/orders', packed)).json()).sha256).toBe(sha256(packed.body));
  });

  test('an event stream opens before its first event, and each event arrives on its own', async () => {
    const { call, api } = await signedIn();
    api.answer = openEventStream;
    const reader = (await call('/api/orders/events')).body.pipeThrough(new TextDecoderStream()).getReader();
    for (const event of ['data: 1\n\n', 'data: 2\n\n']) {
      api.calls[0].res.write(event);
      expect((await reader.read()).value).toBe(event);
    }
    await reader.cancel();
    await eventually(() => expect(api.calls[0].closed).toBe(true));
  });

  test('a client that leaves cancels the call: while it waits, downloads or uploads', async () => {
    const { api, url, cookie } = await signedIn();
    api.mock = undefined;
    const stages = [
      ['GET', () => {}, (sending) => sending.end()],
      [
        'GET',
        (_req, res) => res.write('half'),
        (sending) => new Promise((go) => sending.end().on('response', go)),
      ],
      ['PUT', (req) => req.resume(), (sending) => sending.write(Buffer.alloc(2 * MIB))],
    ];
    for (const [index, [method, answer, begin]] of stages.entries()) {
      api.answer = answer;
      const sending = request(`${url}/api/orders`, { method, headers: { cookie, 'x-csrf': '1' } });
      await begin(sending.on('error', () => {}));
      await eventually(() => expect(api.calls[index].closed).toBe(false));
      sending.destroy();
      await eventually(() => expect(api.calls[index].closed).toBe(true));
    }
  });

  test("a target's own headers pass both ways, and only its methods", async () => {
    const { call, api } = await signedIn();
    api.answer = (_req, res) => res.writeHead(204, { 'upload-offset': '9', 'x-other': '1' }).end();
    const seen = async (path, method) => {
      const { status, headers } = await call(path, {
        method,
        headers: { 'x-tenant-id': 'a', 'x-other': '1' },
      });
      const sent = api.calls.pop()?.headers;
      return [
        status,
        sent?.['x-tenant-id'],
        headers.get('upload-offset'),
        sent?.['x-other'] ?? headers.get('x-other'),
      ];
    };
    for (const method of ['PATCH', 'HEAD'])
      expect(await seen('/api/orders/uploads/1', method)).toEqual([204, 'a', '9', null]);
    expect(await seen('/api/orders/1', 'PATCH')).toEqual([204, undefined, null, null]);
    const refused = await call('/api/orders/uploads/1', { method: 'DELETE' });
    expect([refused.status, refused.headers.get('allow'), api.calls]).toEqual([405, 'GET, HEAD, PATCH', []]);
  });

  test('a 304 that names a length is not waited for', async () => {
    const { call, api } = await signedIn();
    api.answer = (_req, res) => res.writeHead(304, { 'content-length': 5 }).flushHeaders();
    expect((await call('/api/orders')).status).toBe(304);
  });

  test.each([1, 100_000])('chunks of %i bytes that are written at once all arrive', async (size) => {
    const { call, api } = await signedIn();
    const chunks = ['[', '1', ',', '2', ']'].map((text) => text.padEnd(size));
    const body = [...chunks, ''].map((chunk) => `${chunk.length.toString(16)}\r\n${chunk}\r\n`).join('');
    api.answer = ({ socket }) => socket.write(`HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n${body}`);
    expect(await (await call('/api/orders')).text()).toBe(chunks.join(''));
  });

  test('an API that breaks off before its first byte is 502', async () => {
    const { call, api } = await signedIn();
    for (const headers of [{ 'content-length': 9 }, {}]) {
      api.answer = async (_req, res) => {
        res.writeHead(200, headers).flushHeaders();
        await sleep(50).then(() => res.destroy());
      };
      const response = await call('/api/orders');
      expect([response.status, (await response.json()).error]).toEqual([502, 'api_error']);
    }
  });

  test('an answer that is compressed unasked can be read, and a range of one is never wrong', async () => {
    const { call, api } = await signedIn();
    const text = randomBytes(200_000).toString('hex');
    const answered = (status, coding, body) => {
      api.answer = (_req, res) => res.writeHead(status, { 'content-encoding': coding }).end(body);
      return call('/api/orders');
    };
    expect(await (await answered(200, 'gzip', gzipSync(text))).text()).toBe(text);
    expect(await (await answered(200, 'br', brotliCompressSync('short'))).text()).toBe('short');
    expect((await answered(206, 'gzip', gzipSync('x'))).status).toBe(
      hasOwnFetch || dropsEncoding ? 502 : 206,
    );
  });

  if (hasOwnFetch) return;

  test.skipIf(dropsEncoding)('a range of a packed file passes as it is', async () => {
    const { api, url, cookie } = await signedIn();
    const part = gzipSync(randomBytes(2000)).subarray(0, 500);
    const headers = {
      'content-type': 'text/plain',
      'content-encoding': 'gzip',
      'content-range': 'bytes 0-499/2023',
    };
    api.answer = (_req, res) => res.writeHead(206, headers).end(part);
    const asking = request(`${url}/api/orders`, { headers: { cookie, 'x-csrf': '1', range: 'bytes=0-499' } });
    const [response] = await once(asking.end(), 'response');
    expect([response.statusCode, response.headers, Buffer.concat(await response.toArray())]).toMatchObject([
      206,
      headers,
      part,
    ]);
  });

  test.each([0, 50])(
    'a chunked answer with Connection: close is whole only with its last chunk, %i ms later',
    async (ms) => {
      const { api, call } = await signedIn();
      const outcome = (ending) => {
        api.answer = async ({ socket }) => {
          socket.write(
            'HTTP/1.1 200 OK\r\nConnection: close\r\nTransfer-Encoding: chunked\r\n\r\n4\r\nhalf\r\n',
          );
          if (ms) await sleep(ms);
          socket.end(ending);
        };
        return call('/api/orders')
          .then((response) => (response.ok ? response.text() : 'failed'))
          .catch(() => 'failed');
      };
      expect([await outcome('0\r\n\r\n'), await outcome('')]).toEqual(['half', 'failed']);
    },
  );

  test('a redirect in answer to a large body is passed on', async () => {
    const { call, api, url } = await signedIn();
    api.answer = (req, res) => req.resume().on('end', () => res.writeHead(303, { location: '/v1/8' }).end());
    const { status, headers } = await call('/api/orders', { method: 'POST', body: randomBytes(2 * MIB) });
    expect([status, headers.get('location')]).toEqual([303, `${url}/api/orders/8`]);
  });
}
