import { Window } from 'happy-dom';
import { createSessionClient } from 'lanyard-oidc/browser';
import { useSession } from 'lanyard-oidc/react';
import { createElement } from 'react';
import { createRoot } from 'react-dom/client';
import { renderToString } from 'react-dom/server';
import { expect, test, vi } from 'vitest';
import { eventually, sleep } from '../support/time.js';

const statusOf = (client) => createElement(() => useSession(client).status);

test('useSession renders on a server as loading', () => {
  expect(renderToString(statusOf(createSessionClient()))).toBe('loading');
});

test("useSession follows its client's state until the component is gone", async () => {
  const window = new Window();
  vi.stubGlobal('window', window);
  const listeners = new Set();
  let state = { status: 'loading' };
  const client = {
    get: () => state,
    subscribe: (listener) => listeners.add(listener) && (() => listeners.delete(listener)),
  };
  const element = window.document.createElement('div');
  const root = createRoot(element);
  root.render(statusOf(client));
  await eventually(() => expect([element.textContent, listeners.size]).toEqual(['loading', 1]));
  state = { status: 'signed_out' };
  for (const listener of listeners) listener();
  await eventually(() => expect(element.textContent).toBe('signed_out'));
  root.unmount();
  expect(listeners.size).toBe(0);
  // React has work queued that reads `window`.
  await sleep(50);
});
