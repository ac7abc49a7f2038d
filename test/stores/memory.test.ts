import { memoryStore } from 'lanyard-oidc';
import { storeContract } from 'lanyard-oidc/testing';
import { describe, expect, test, vi } from 'vitest';
import { contract } from './contract.js';

describe('memoryStore', () => contract(memoryStore));

test('expired sessions make room unasked, and an empty store keeps no timer', async () => {
  vi.useFakeTimers();
  const store = memoryStore({ maxSessions: 1 });
  await store.add('a', 'value', 1000, ['index']);
  vi.advanceTimersByTime(5000);
  expect(vi.getTimerCount()).toBe(0);
  expect(await store.add('b', 'value', 1000, ['index'])).toBe(true);
});

test.concurrent.each([
  [
    'an add that is not atomic',
    (store) => ({
      add: async (key, ...rest) => !(await store.get(key)) && ((await store.add(key, ...rest)) || true),
    }),
  ],
  [
    'a replace that creates',
    (store) => ({
      replace: async (key, old, value) =>
        (await store.replace(key, old, value)) || store.add(key, value, 9000),
    }),
  ],
  ['a delete that ignores the owner', (store) => ({ delete: (key) => store.delete(key) })],
  [
    'entries that never expire',
    (store) => ({ add: (key, value, _ttl, indexes) => store.add(key, value, 60_000, indexes) }),
  ],
  ['no indexes', () => ({ find: async () => [] })],
])('the contract finds fault with %s', async (_name, flaw) => {
  const store = memoryStore();
  const results = await Promise.allSettled(
    storeContract(() => ({ ...store, ...flaw(store) })).map(({ run }) => run()),
  );
  expect(results.map(({ status }) => status)).toContain('rejected');
});
