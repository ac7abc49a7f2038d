import { createHash } from 'node:crypto';
import { request } from 'node:http';
import { text } from 'node:stream/consumers';
import { lanyard } from 'lanyard-oidc/node';
import { serve } from './http.js';
import { world } from './world.js';

export const MIB = 1024 * 1024;
export const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex');

/** Reads a request, and answers with what it was. */
async function echo(req, res, call) {
  const hash = createHash('sha256');
  let start = '';
  for await (const chunk of req) {
    if (call.size < 1024) start += chunk.subarray(0, 1024);
    call.size += chunk.length;
    hash.update(chunk);
  }
  const { method, url: path, headers } = req;
  const seen = { method, path, type: headers['content-type'], size: call.size, sha256: hash.digest('hex') };
  res.writeHead(200, { 'content-type': 'application/json' }).end(JSON.stringify({ ...seen, start }));
}

/**
 * An API to stand behind the proxy. Once `mock` is set, it answers 401 to a token that this issuer does not accept.
 * `answer` replaces the echo. `calls` has each request, with its `res` and whether that is `closed`.
 */
export async function startApi(finished?) {
  const api = { calls: [], answer: echo, mock: undefined };
  const accepts = async (authorization = '') => {
    const response = await fetch(api.mock.apiUrl, { headers: { authorization } });
    await response.arrayBuffer();
    return response.ok;
  };
  const server = await serve(async (req, res) => {
    const call = { method: req.method, path: req.url, headers: req.headers, res, size: 0, closed: false };
    api.calls.push(call);
    res.on('close', () => Object.assign(call, { closed: true }));
    try {
      if (api.mock && !(await accepts(req.headers.authorization))) res.writeHead(401).end('refused');
      else await api.answer(req, res, call);
    } catch {
      res.destroy();
    }
  }, finished);
  return Object.assign(api, server, { proxy: { '/api/orders': `${server.url}/v1` } });
}

export const openEventStream = (_req, res) =>
  res.writeHead(200, { 'content-type': 'text/event-stream' }).flushHeaders();

/** Calls as the script of a page does. A header that is `undefined` is left out. */
export function scriptOf(url, cookie) {
  return (path, { headers, ...init } = {}) => {
    const all = Object.entries({ cookie, 'x-csrf': '1', ...headers }).filter(([, value]) => value);
    return fetch(url + path, { redirect: 'manual', duplex: 'half', headers: all, ...init });
  };
}

/** A request whose path and headers are sent exactly as they are given, which `fetch` would not do. */
export function rawRequest(url, path, headers, method = 'GET') {
  return new Promise((resolve, reject) => {
    request(url, { path, headers, method }, async (res) =>
      resolve({ status: res.statusCode, headers: res.headers, text: await text(res) }),
    )
      .on('error', reject)
      .end();
  });
}

/** An app on `node:http` with /api/orders proxied to /v1 of an API, and a signed-in user. `more` is given that API. */
export async function spaWorld(more = {}, { base = '' } = {}) {
  const [api, { server, url: origin }] = [await startApi(), await serve()];
  const url = origin + base;
  const { spa, ...options } = typeof more === 'function' ? more(api) : more;
  const made = await world({ baseUrl: url, spa: { proxy: api.proxy, ...spa }, ...options });
  api.mock = made.mock;
  server.on(
    'request',
    lanyard(made.auth, (_req, res) => res.writeHead(404).end()),
  );
  const { cookie, session } = await made.signIn();
  return { ...made, api, url, origin, cookie, session, call: scriptOf(url, cookie) };
}
