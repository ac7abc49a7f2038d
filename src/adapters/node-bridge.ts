import type { IncomingMessage, ServerResponse } from 'node:http';
import { formAgain } from '../web/http/form.js';
import { nodeHeader, type Visit } from '../web/http/visit.js';

function bodyOf(req: IncomingMessage & { body?: unknown }): RequestInit['body'] {
  // Not destroyed when we stop reading, so that a refusal can still be sent.
  return req.readableEnded ? formAgain(req.body) : req.iterator({ destroyOnReturn: false });
}

export function toRequest(req: IncomingMessage, url: string): Request {
  const headers = new Headers();
  for (const [name, value = ''] of Object.entries(req.headers)) {
    // HTTP/2 pseudo-headers are not valid header names.
    if (!name.startsWith(':')) headers.set(name, String(value));
    else if (name === ':authority') headers.set('host', String(value));
  }
  // A Request cannot be made with TRACE. No route takes it, or OPTIONS.
  const method = req.method === 'TRACE' ? 'OPTIONS' : req.method;
  return new Request(url, {
    method,
    headers,
    duplex: 'half',
    body: method === 'POST' ? bodyOf(req) : undefined,
  });
}

export function toVisit(req: IncomingMessage, target: string): Visit {
  return { method: req.method ?? 'GET', target, header: nodeHeader(req.headers) };
}

/** If a body was left unread, the connection cannot serve another request. */
export function closeIfUnread(req: IncomingMessage, res: ServerResponse): void {
  if (req.readableDidRead && !req.readableEnded && req.httpVersionMajor < 2)
    res.setHeader('connection', 'close');
}

export async function send(res: ServerResponse, response: Response): Promise<void> {
  const body = Buffer.from(await response.arrayBuffer());
  res.statusCode = response.status;
  for (const [name, value] of response.headers) {
    if (name === 'set-cookie') res.appendHeader(name, value);
    else res.setHeader(name, value);
  }
  closeIfUnread(res.req, res);
  res.end(body);
}
