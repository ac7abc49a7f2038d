import { expect, test } from 'vitest';
import { advance, eventually, gate } from '../support/time.js';
import { down, editJson, faultyStore, signedIn, world } from '../support/world.js';

test('health follows the store alone, and never throws', async () => {
  const { auth, store, mock } = await world({ store: faultyStore() });
  mock.fail('discovery');
  expect(await auth.health()).toMatchObject({ ok: true, provider: { ok: false } });
  for (const before of [down, () => new Promise(() => {})]) {
    store.before = before;
    expect(await auth.health()).toMatchObject({ ok: false, store: { ok: false } });
  }
  store.before = () => {};
  mock.reset();
  advance(2);
  await eventually(async () =>
    expect(await auth.health()).toMatchObject({ ok: true, provider: { ok: true } }),
  );
});

test('it counts tokens that wait for the store, and close gives up on them at its deadline', async () => {
  const { auth, store, mock, session } = await signedIn({ store: faultyStore() });
  editJson(mock, 'token', () => {
    store.before = down;
  });
  advance(3601);
  const token = session.accessToken();
  await eventually(async () => expect((await auth.health()).store.unsavedTokens).toBe(1));
  await auth.close({ timeout: 0.1 });
  expect((await auth.health()).store.unsavedTokens).toBe(1);
  store.before = () => {};
  await token;
  expect((await auth.health()).store).toEqual({ ok: true, unsavedTokens: 0 });
});

test('close does not outwait its deadline for a provider that hangs, and names a wrong option', async () => {
  const { auth, mock, session } = await signedIn();
  const held = gate();
  editJson(mock, 'token', () => held.opened);
  advance(3601);
  const token = session.accessToken();
  await eventually(() => expect(mock.calls.refresh).toBe(1));
  await auth.close({ timeout: 0.1 });
  expect((await auth.health()).provider.refreshing).toBe(1);
  held.open();
  await token;
  await expect(auth.close({ timeout: '5s' })).rejects.toThrow('"timeout"');
  await expect(auth.close('SIGTERM')).resolves.toBeUndefined();
});
