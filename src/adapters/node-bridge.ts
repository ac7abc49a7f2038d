import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2Stream } from 'node:http2';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { isUint8Array } from 'node:util/types';
import { discard } from '../transport/body.js';
import type { Caller } from '../transport/relay/relay.js';
import { mustNotBeStored } from '../web/guards/private-page.js';
import { rebuildBody } from '../web/http/parsed-body.js';
import { nodeHeader, type RequestInfo } from '../web/http/request-info.js';
import type { Route } from '../web/routes.js';
import { fromRequest, isProxyAnswer, type ProxyAnswer } from '../web/spa/exchange.js';

function bodyOf(req: IncomingMessage & { body?: unknown }, headers: Headers): RequestInit['body'] {
  // Not destroyed when we stop reading, so that a refusal can still be sent.
  return req.readableEnded ? rebuildBody(req.body, headers) : req.iterator({ destroyOnReturn: false });
}

/** Its signal aborts if the client leaves before `res` is finished. */
export function toRequest(req: IncomingMessage, res: ServerResponse, url: string): Request {
  const headers = new Headers();
  for (const [name, value = ''] of Object.entries(req.headers)) {
    // HTTP/2 pseudo-headers are not valid header names.
    if (!name.startsWith(':')) headers.set(name, String(value));
    else if (name === ':authority') headers.set('host', String(value));
  }
  // A Request cannot have the method TRACE. The sign-in routes refuse OPTIONS with the same 405, so that stands in.
  const method = req.method === 'TRACE' ? 'OPTIONS' : req.method;
  const body = method === 'GET' || method === 'HEAD' ? undefined : bodyOf(req, headers);
  const left = new AbortController();
  const request = new Request(url, { method, headers, body, duplex: 'half', signal: left.signal });
  // The listener refers to `request` on purpose: once that is garbage-collected, its signal stops following ours.
  res.once('close', () => res.writableEnded || request.signal.aborted || left.abort());
  // An HTTP/2 response has no `destroyed`, and a parser takes an upload that broke off there for whole.
  if (res.destroyed || req.aborted) left.abort();
  return request;
}

/** The answer of one of Lanyard's routes. */
export function serveRoute(
  route: Route,
  req: IncomingMessage,
  res: ServerResponse,
  info: RequestInfo,
  origin: string,
): Promise<Response | ProxyAnswer> {
  if (!route.relay) return route.serve(toRequest(req, res, origin + info.target));
  const hasBody = info.method !== 'GET' && info.method !== 'HEAD';
  if (hasBody && req.readableEnded) {
    // A body parser has read it, so it must be written anew, with other headers.
    const rebuilt = fromRequest(toRequest(req, res, origin + info.target));
    return route.relay({ ...rebuilt, info: { ...info, header: rebuilt.info.header } });
  }
  const caller: Caller = {
    hasLeft: () => res.destroyed || req.socket.destroyed,
    onLeave: (listener) => res.on('close', () => res.writableEnded || listener()),
  };
  return route.relay({ info, body: hasBody ? req.iterator({ destroyOnReturn: false }) : undefined, caller });
}

export function nodeRequestInfo(req: IncomingMessage, target: string): RequestInfo {
  return { method: req.method ?? 'GET', target, header: nodeHeader(req.headers) };
}

/** If a body was left unread, the connection cannot serve another request. */
export function closeIfUnread(req: IncomingMessage, res: ServerResponse): void {
  if (req.readableDidRead && !req.readableEnded && req.httpVersionMajor < 2)
    res.setHeader('connection', 'close');
}

/** For a request that has passed `requireUser`. The handler may still set a header of its own. */
export function keepPrivate(res: ServerResponse, info: RequestInfo): void {
  if (mustNotBeStored(info) && !res.headersSent && !res.hasHeader('cache-control'))
    res.setHeader('cache-control', 'no-store');
}

/** On Node 20.19, answering an HTTP/2 stream that has closed throws where nothing can catch it. */
export const isClosedStream = ({ stream }: IncomingMessage & { stream?: Http2Stream }) =>
  Boolean(stream?.closed || stream?.destroyed);

/** Frees the connection of an answer that cannot be sent. */
export function drop(answer: Response | ProxyAnswer): void {
  if (!isProxyAnswer(answer)) discard(answer);
  else if (answer.body instanceof Readable) answer.body.destroy();
}

export async function send(res: ServerResponse, answer: Response | ProxyAnswer): Promise<void> {
  // The app or its framework has answered meanwhile, as on a time-out.
  if (res.headersSent || isClosedStream(res.req)) return drop(answer);
  const isProxied = isProxyAnswer(answer);
  res.statusCode = answer.status;
  for (const [name, value] of isProxied ? Object.entries(answer.headers) : answer.headers) {
    if (name === 'set-cookie' || name === 'vary') res.appendHeader(name, value);
    else res.setHeader(name, value);
  }
  closeIfUnread(res.req, res);
  const body = isProxied ? answer.body : answer.body && Readable.fromWeb(answer.body);
  if (!body) return void res.end();
  // Write the headers now, while the stream is known to be open. Besides, with `end` alone, Node would encode a
  // non-ASCII Content-Disposition twice.
  res.writeHead(answer.status);
  if (isUint8Array(body)) return void res.end(body);
  if (isProxied && answer.isEventStream) res.flushHeaders();
  // If either side breaks off, `pipeline` closes the other. There is no client left to answer.
  await pipeline(body, res).catch(() => {});
}
