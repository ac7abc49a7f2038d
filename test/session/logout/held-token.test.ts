import { expect, test } from 'vitest';
import { advance, epoch, eventually } from '../../support/time.js';
import { BASE_URL, editIdToken, logoutToken, world } from '../../support/world.js';

test('a logout token that waited for the keys spares a later sign-in with the same sid', async () => {
  const { mock, auth, signIn, another } = await world();
  editIdToken(mock, {
    sid: 'same',
    get auth_time() {
      return epoch();
    },
  });
  const first = await signIn('alice');
  const mend = mock.fail('jwks');
  const cold = another();
  const body = new URLSearchParams({ logout_token: await logoutToken(mock, { sid: 'same' }) });
  const answer = await cold.handle(
    new Request(`${BASE_URL}/auth/backchannel-logout`, { method: 'POST', body }),
  );
  expect(answer.status).toBe(503);

  advance(30);
  const second = await signIn('alice');
  expect(second.session).toBeDefined();
  mend();
  advance(10);
  await eventually(async () => expect(await auth.getSession(first.cookie)).toBeUndefined());
  await cold.close();
  expect((await auth.getSession(second.cookie))?.user.sub).toBe('alice');
}, 20_000);
