import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { Readable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { toRequest } from '../../adapters/node-bridge.js';

/** Serves a `Request` handler on loopback. Bodies are streamed, so an interceptor can trickle or never end. */
export async function listen(port: number, serve: (request: Request) => Promise<Response>) {
  const server = createServer(async (req, res) => {
    try {
      const response = await serve(toRequest(req, res, origin + req.url));
      res.writeHead(response.status, [...response.headers].flat());
      if (response.body) await pipeline(Readable.from(response.body), res);
      else res.end();
    } catch {
      // An interceptor that throws cuts the connection, as a network fault does.
      res.destroy();
    }
  });
  await once(server.listen(port, '127.0.0.1'), 'listening');
  const origin = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const close = () =>
    new Promise<void>((resolve) => {
      server.close(() => resolve());
      server.closeAllConnections();
    });
  return { origin, close };
}
