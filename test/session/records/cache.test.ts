import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../../support/http.js';
import { sleep } from '../../support/time.js';
import { editIdToken, world } from '../../support/world.js';

/** An app that counts the records that it opens. */
async function crowd(size, cacheBytes, claims = {}) {
  const made = await world({ cacheBytes: 0 });
  editIdToken(made.mock, claims);
  const cookies = [];
  while (cookies.length < size) cookies.push(...(await times(10, () => made.mock.signIn(made.auth))));
  let opened = 0;
  const auth = made.another({ cacheBytes, claims: z.object({}).refine(() => ++opened) });
  const visit = async (some) => {
    opened = 0;
    for (const cookie of some) expect(await auth.getSession(cookie)).toBeDefined();
    return opened;
  };
  return { cookies, visit };
}

test('a crowd larger than the cache does not flush it, and a new crowd takes it over in time', async () => {
  const { cookies, visit } = await crowd(60, 100_000);
  expect(await visit(cookies)).toBe(60);
  for (let round = 0; round < 5; round++) expect(await visit(cookies)).toBeLessThan(45);
  const newcomers = cookies.slice(-10);
  for (let round = 0; round < 200; round++) await visit(newcomers);
  expect(await visit(newcomers)).toBe(0);
});

test('with 60 KB ID tokens, the cache keeps to cacheBytes', async () => {
  setFlagsFromString('--expose-gc');
  const heap = async () => {
    for (let i = 0; i < 3; i++) await sleep(30).then(() => runInNewContext('gc')());
    return process.memoryUsage().heapUsed;
  };
  const groups = Array.from({ length: 2000 }, (_, i) => `/department/group-${i}`);
  const { cookies, visit } = await crowd(100, 3e6, { groups });
  const before = await heap();
  await visit(cookies);
  expect((await heap()) - before).toBeLessThan(3.5e6);
  expect(await visit(cookies)).toBeLessThan(95);
});
