import assert from 'node:assert/strict';
import type { Store } from '../stores/store.js';
import { randomId } from '../support/random.js';
import { sleep } from '../support/waiting.js';

const LONG = 60_000;
const SHORT = 600;

type Check = (store: Store, key: string, index: string) => Promise<void>;

const valueAt = async (store: Store, key: string) => (await store.get(key))?.value;
const outlast = () => sleep(SHORT + 200);

async function winners(attempt: (value: string) => Promise<unknown>): Promise<string[]> {
  const values = Array.from({ length: 20 }, randomId);
  const results = await Promise.all(values.map(attempt));
  return values.filter((_value, i) => results[i]);
}

const CHECKS: Record<string, Check> = {
  async 'get gives the value and the time left'(store, key) {
    assert.equal(await store.get(key), undefined);
    const value = `1.${'aZ_-'.repeat(100_000)}`;
    assert.equal(await store.add(key, value, LONG), true);
    const entry = await store.get(key);
    assert.equal(entry?.value, value);
    assert.ok(entry.ttlMs > LONG / 2 && entry.ttlMs <= LONG + 1, `ttlMs is ${entry.ttlMs}`);
  },

  async 'keys and values are compared exactly'(store, key, index) {
    await store.add(`${key}a`, 'a', LONG, [`${index}a`]);
    assert.equal(await store.get(`${key}A`), undefined);
    assert.equal(await store.replace(`${key}a`, 'A', 'b'), false);
    assert.deepEqual(await store.find(`${index}A`), []);
  },

  async 'parallel gets each get their own, and none is older than its call'(store, key) {
    await Promise.all(['a', 'b'].map((value) => store.add(key + value, value, LONG)));
    const values = await Promise.all(['a', 'b', 'c', 'a'].map((value) => valueAt(store, key + value)));
    assert.deepEqual(values, ['a', 'b', undefined, 'a']);
    const earlier = store.get(`${key}a`);
    await store.delete(`${key}a`);
    assert.equal(await store.get(`${key}a`), undefined);
    await earlier;
  },

  async 'a time of 400 days is kept'(store, key, index) {
    const ttlMs = 400 * 86_400_000;
    await store.add(key, 'a', ttlMs, [index]);
    await sleep(20);
    assert.ok(((await store.get(key))?.ttlMs ?? 0) > ttlMs - LONG);
    assert.deepEqual(await store.find(index), [key]);
  },

  async 'of parallel adds, exactly one wins'(store, key) {
    assert.deepEqual(await winners((value) => store.add(key, value, LONG)), [await valueAt(store, key)]);
  },

  async 'an add that loses changes nothing'(store, key, index) {
    await store.add(key, 'a', LONG);
    assert.equal(await store.add(key, 'b', SHORT, [index]), false);
    assert.deepEqual(await store.find(index), []);
    assert.ok(((await store.get(key))?.ttlMs ?? 0) > SHORT);
  },

  async 'of parallel replaces, exactly one wins'(store, key) {
    await store.add(key, 'a', LONG);
    assert.deepEqual(await winners((value) => store.replace(key, 'a', value)), [await valueAt(store, key)]);
  },

  async 'of parallel deletes, exactly one gets the value'(store, key, index) {
    await store.add(key, 'a', LONG, [index]);
    assert.equal((await winners(async () => (await store.delete(key)) === 'a')).length, 1);
    assert.equal(await store.get(key), undefined);
  },

  async 'replace and touch never create an entry'(store, key) {
    assert.equal(await store.replace(key, 'a', 'b'), false);
    assert.equal(await store.touch(key, LONG), false);
    assert.equal(await store.delete(key), undefined);
    assert.equal(await store.get(key), undefined);
  },

  async 'replace keeps the expiry and the indexes'(store, key, index) {
    await store.add(key, 'a', LONG, [index]);
    await sleep(100);
    assert.equal(await store.replace(key, 'a', 'b'), true);
    const ttlMs = (await store.get(key))?.ttlMs ?? 0;
    assert.ok(ttlMs > 0 && ttlMs < LONG - 50, `ttlMs is ${ttlMs}`);
    assert.deepEqual(await store.find(index), [key]);
  },

  async 'only the expected value can be touched or deleted'(store, key) {
    await store.add(key, 'mine', LONG);
    assert.equal(await store.touch(key, 1, 'theirs'), false);
    assert.equal(await store.delete(key, 'theirs'), undefined);
    await sleep(20);
    assert.equal(await store.touch(key, LONG, 'mine'), true);
    assert.equal(await store.delete(key, 'mine'), 'mine');
  },

  async 'a delete or a touch that expects a value does not act on the value that replaces it'(store, key) {
    for (let i = 0; i < 10; i++) {
      await store.add(key + i, 'a', LONG);
      const [deleted, replaced] = await Promise.all([
        store.delete(key + i, 'a'),
        store.replace(key + i, 'a', 'b'),
      ]);
      assert.equal(replaced, deleted === undefined);
      assert.equal(await valueAt(store, key + i), replaced ? 'b' : undefined);

      const other = `${key}${i}-touched`;
      await store.add(other, 'a', LONG);
      const takeOver = store.delete(other).then(() => store.add(other, 'b', LONG));
      await Promise.all([store.touch(other, LONG / 4, 'a'), takeOver]);
      assert.ok(((await store.get(other))?.ttlMs ?? 0) > LONG / 2);
    }
  },

  async 'touches do not undo a replace that runs beside them'(store, key, index) {
    await store.add(key, '0', LONG, [index]);
    for (let i = 0; i < 20; i++) {
      const touch = () => store.touch(key, LONG);
      assert.deepEqual(await Promise.all([touch(), store.replace(key, `${i}`, `${i + 1}`), touch()]), [
        true,
        true,
        true,
      ]);
    }
    assert.equal(await valueAt(store, key), '20');
  },

  async 'touch moves the expiry both ways, and the indexes follow'(store, key, index) {
    await store.add(key, 'a', SHORT, [index]);
    assert.equal(await store.touch(key, LONG), true);
    await store.add(`${key}2`, 'b', LONG, [`${index}2`]);
    await store.touch(`${key}2`, SHORT);
    await outlast();
    assert.deepEqual([await valueAt(store, key), await store.find(index)], ['a', [key]]);
    assert.deepEqual([await valueAt(store, `${key}2`), await store.find(`${index}2`)], [undefined, []]);
  },

  async 'an expired entry does not exist for any method'(store, key, index) {
    await store.add(key, 'a', SHORT, [index]);
    await store.add(`${key}2`, 'a', SHORT, [index]);
    await outlast();
    assert.equal(await store.get(key), undefined);
    assert.equal(await store.replace(key, 'a', 'b'), false);
    assert.equal(await store.touch(key, LONG), false);
    assert.equal(await store.delete(key), undefined);
    assert.equal((await winners((value) => store.add(`${key}2`, value, LONG, [`${index}2`]))).length, 1);
    assert.deepEqual([await store.find(index), await store.find(`${index}2`)], [[], [`${key}2`]]);
  },

  async 'find lists every entry of an index, until it is deleted'(store, key, index) {
    const keys = Array.from({ length: 20 }, (_, i) => `${key}${i + 10}`);
    await Promise.all(keys.map((each) => store.add(each, 'a', LONG, [index, `${each}-own`])));
    assert.deepEqual((await store.find(index)).sort(), keys);
    await store.delete(`${key}10`);
    assert.deepEqual((await store.find(index)).sort(), keys.slice(1));
    assert.deepEqual(
      [await store.find(`${key}10-own`), await store.find(`${key}11-own`)],
      [[], [`${key}11`]],
    );
  },

  async 'a short-lived entry does not take its index with it'(store, key, index) {
    await store.add(key, 'a', LONG, [index]);
    await store.add(`${key}2`, 'b', SHORT, [index]);
    await outlast();
    assert.deepEqual(await store.find(index), [key]);
  },
};

/**
 * The checks that every `Store` must pass, for any test runner. They use random keys, and may share a store.
 *
 * `for (const { name, run } of storeContract(() => myStore)) test(name, run);`
 */
export function storeContract(
  getStore: () => Store | Promise<Store>,
): { name: string; run(): Promise<void> }[] {
  return Object.entries(CHECKS).map(([name, check]) => ({
    name,
    run: async () => check(await getStore(), `contract:key:${randomId()}`, `contract:index:${randomId()}`),
  }));
}
