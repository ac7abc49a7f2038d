import { once } from 'node:events';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { ROOT } from '../support/command.js';
import { serve } from '../support/http.js';
import { snippets } from '../support/snippets.js';
import { BASE_URL, down, faultyStore, signedIn } from '../support/world.js';

/** The manual's code, from inside the checkout so that its imports resolve. */
async function setUp() {
  const { name, code } = snippets('docs/guides/websockets.md').find(({ name }) => name === 'sockets.ts');
  const folder = join(ROOT, '.scratch/recipes');
  mkdirSync(folder, { recursive: true });
  writeFileSync(join(folder, name), code);
  const [{ acceptSockets }, { server, url }] = [await import(join(folder, name)), await serve()];
  const made = await signedIn({ store: faultyStore() });
  acceptSockets(server, made.auth, [BASE_URL]);
  const connect = (headers) => {
    const socket = new WebSocket(url, { headers });
    onTestFinished(() => socket.terminate());
    return socket;
  };
  return { ...made, connect };
}

test('the WebSocket example closes the sockets of a session that ends in another process, and no other', async () => {
  const { connect, cookie, session, signIn, another } = await setUp();
  const cookies = [cookie, cookie, (await signIn('bob')).cookie];
  const [alice, left, bob] = cookies.map((each) => connect({ cookie: each, origin: BASE_URL }));
  const greetings = await Promise.all([alice, left, bob].map((socket) => once(socket, 'message')));
  expect(greetings.map(([data]) => String(data))).toEqual(['Hello, alice', 'Hello, alice', 'Hello, bob']);
  left.close();
  await once(left, 'close');
  const closed = once(alice, 'close');
  await another().sessions.end(session.id);
  expect([(await closed)[0], bob.readyState]).toEqual([4401, WebSocket.OPEN]);
});

test('the WebSocket example refuses another origin, no origin, no session, and an outage of the store', async () => {
  const { connect, cookie, store } = await setUp();
  const refusal = async (headers) => (await once(connect(headers), 'error'))[0].message;
  expect(await refusal({ cookie, origin: 'https://blog.shop.example' })).toContain('403');
  expect(await refusal({ cookie })).toContain('403');
  expect(await refusal({ origin: BASE_URL })).toContain('401');
  store.before = down;
  expect(await refusal({ cookie, origin: BASE_URL })).toContain('503');
});
