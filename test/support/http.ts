import { once } from 'node:events';
import { createServer } from 'node:http';
import { onTestFinished } from 'vitest';

/** A server on a free loopback port, closed when the test ends. */
export async function serve(listener?, finished = onTestFinished) {
  const server = createServer(listener);
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const close = () => {
    server.close();
    server.closeAllConnections();
  };
  finished(close);
  return { server, close, url: `http://127.0.0.1:${server.address().port}` };
}

export async function freePort() {
  const { url, close } = await serve(undefined, () => {});
  close();
  return Number(new URL(url).port);
}

export const times = (count, task) => Promise.all(Array.from({ length: count }, (_, index) => task(index)));
