import { expect, test } from 'vitest';
import * as z from 'zod';
import { times } from './support/http.js';
import { realWorld } from './support/oidc-provider.js';
import { failure } from './support/world.js';

test.each(['client_secret_post', 'client_secret_basic'])(
  'the main job runs on oidc-provider with %s',
  async (method) => {
    const { issuer, signIn, kill, grants, errors, events } = await realWorld({
      client: { token_endpoint_auth_method: method },
      options: { clientAuth: method },
    });
    const { page, session } = await signIn();
    expect(page.text).toBe('carol');
    expect((await session.accessToken()).reveal()).not.toContain('.');
    expect(await session.userinfo()).toEqual({ sub: 'carol', name: 'Real Name', email: 'carol@example.com' });

    for (let round = 0; round < 3; round++) {
      await kill(session);
      const answers = await times(50, () => session.json(`${issuer}/me`, z.object({ sub: z.string() })));
      expect(answers).toEqual(Array(50).fill({ sub: 'carol' }));
    }
    expect(grants).toEqual(['authorization_code', 'refresh_token', 'refresh_token', 'refresh_token']);
    expect(errors).toEqual([]);
    expect(events.slice(1)).toMatchObject(Array(3).fill({ type: 'refresh', rotated: true }));
  },
);

test('a public client signs in and refreshes', async () => {
  const { signIn, kill } = await realWorld({
    client: {
      token_endpoint_auth_method: 'none',
      client_secret: undefined,
      grant_types: ['authorization_code', 'refresh_token'],
    },
    options: { clientSecret: undefined },
  });
  const { session } = await signIn();
  await kill(session);
  expect((await session.userinfo()).sub).toBe('carol');
});

test('a grant that the provider ended ends the session', async () => {
  const { signIn, auth } = await realWorld();
  const { session, cookie } = await signIn();
  await auth.client.revoke(await session.accessToken());
  expect((await failure(session.userinfo())).code).toBe('login_required');
  expect(await auth.getSession(cookie)).toBeUndefined();
});

test('signing in again does not kill the new session through a shared grant', async () => {
  const { signIn, auth, kill } = await realWorld();
  await signIn();
  const { session } = await signIn();
  await auth.close();
  await kill(session);
  expect((await session.userinfo()).sub).toBe('carol');
});
