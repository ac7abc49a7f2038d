import { createClient } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { idClaims, logoutToken, signedIn } from '../support/world.js';

test('algorithms refuses any other on ID and logout tokens, though the key is published', async () => {
  const { mock, another, auth, cookie } = await signedIn();
  const [strict, fitting] = [another({ algorithms: ['RS256'] }), another({ algorithms: 'RS256, ES256' })];
  const [idToken, logout] = [await mock.sign(idClaims(mock)), await logoutToken(mock, { sub: 'alice' })];
  await expect(strict.client.verifyIdToken(idToken)).rejects.toThrow(
    'ES256, which "algorithms" does not list',
  );
  await expect(strict.client.verifyLogoutToken(logout)).rejects.toThrow('"algorithms"');
  await expect(mock.signIn(strict)).rejects.toThrow('"algorithms"');
  expect(await auth.getSession(cookie)).toBeDefined();
  expect((await fitting.client.verifyLogoutToken(logout)).sub).toBe('alice');
});

test.each([[[]], [['none']], [['RS257']], [['HS256']]])(
  'algorithms: %j is refused at start',
  (algorithms) => {
    expect(() => createClient({ issuer: 'https://id.example', clientId: 'shop', algorithms })).toThrow(
      '"algorithms',
    );
  },
);
