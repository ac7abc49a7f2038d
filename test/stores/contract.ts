import { storeContract } from 'lanyard-oidc/testing';
import { expect, test } from 'vitest';
import { eventually } from '../support/time.js';

export function contract(getStore) {
  for (const { name, run } of storeContract(getStore)) test.concurrent(name, run);
}

/** Nothing calls the store while its expired entries go away. */
export function cleansUp(setUp) {
  test('expired entries and their index entries go away unasked', async () => {
    const { store, dump } = await setUp();
    await store.add('kept', 'a', 600_000, ['kept-index']);
    await Promise.all(
      Array.from({ length: 600 }, (_, i) => store.add(`doomed-${i}`, 'a', 3000, [`doomed-index-${i % 7}`])),
    );
    await store.add('doomed-lease', 'a', 3000);
    expect(JSON.stringify(await dump())).toContain('doomed');
    await eventually(async () => expect(JSON.stringify(await dump()).includes('doomed')).toBe(false), 40_000);
    expect(await store.find('kept-index')).toEqual(['kept']);
  });
}
