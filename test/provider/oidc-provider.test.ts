import express from 'express';
import { lanyard, requireToken } from 'lanyard-oidc/express';
import { expect, test } from 'vitest';
import * as z from 'zod';
import { serve, times } from '../support/http.js';
import { API, realWorld } from '../support/oidc-provider.js';
import { gate } from '../support/time.js';
import { BASE_URL, failure } from '../support/world.js';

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

test('logout revokes the refresh token, and ends the session at the provider', async () => {
  const { signIn, auth, browser } = await realWorld({
    options: { logout: { redirectUri: `${BASE_URL}/bye` } },
  });
  const token = await (await signIn()).session.accessToken();
  const question = await browser.go(`${BASE_URL}/auth/logout`, { method: 'POST' });
  expect(await auth.client.introspect(token)).toEqual({ active: false });
  expect(await browser.submit(question, { logout: 'yes' })).toMatchObject({
    url: `${BASE_URL}/bye`,
    text: 'anonymous',
  });
  expect((await browser.go(`${BASE_URL}/auth/login`)).text).toContain('name="login"');
});

test.each([true, false])(
  'logout at the provider arrives by the back channel (sid required: %s)',
  async (required) => {
    const { server, url } = await serve();
    const { signIn, auth, browser, issuer } = await realWorld({
      client: {
        backchannel_logout_uri: `${url}/auth/backchannel-logout`,
        backchannel_logout_session_required: required,
      },
      // By default it refuses to call loopback, where this test's app is.
      config: { fetch: (target, { dispatcher: _, ...init }) => fetch(target, init) },
    });
    server.on('request', express().use(lanyard(auth)));
    const { cookie, session } = await signIn();
    expect(session.sid !== undefined).toBe(required);
    await browser.submit(await browser.go(`${issuer}/session/end`), { logout: 'yes' });
    expect(await auth.getSession(cookie)).toBeUndefined();
  },
);

test('client credentials, introspection and revocation work together', async () => {
  const resourceIndicators = {
    defaultResource: () => API,
    getResourceServerInfo: () => ({ scope: 'read write', audience: API, accessTokenFormat: 'opaque' }),
  };
  const { auth, grants } = await realWorld({ features: { resourceIndicators } });
  const { client } = auth;
  const { url } = await serve(
    express().get('/', requireToken(client, { audience: API, scopes: ['read'] }), (req, res) =>
      res.json(req.token),
    ),
  );
  const service = client.service({ audience: API, scopes: ['read'], apis: [url] });
  expect(await service.json(url, z.any())).toMatchObject({ client_id: 'shop', aud: [API], scopes: ['read'] });
  const token = await service.accessToken();
  await expect(client.verifyAccessToken(token, { audience: API, scopes: ['write'] })).rejects.toThrow(
    'write',
  );
  await expect(client.verifyAccessToken(token, { audience: 'other' })).rejects.toThrow('"aud" check');

  await client.revoke(token);
  expect(await times(10, async () => (await service.fetch(url)).status)).toEqual(Array(10).fill(200));
  expect(grants).toEqual(['client_credentials', 'client_credentials']);
});

test('its refresh tokens and ID tokens do not pass for access tokens', async () => {
  const { signIn, auth, provider } = await realWorld();
  const issued = [];
  provider.on('grant.success', ({ body }) => issued.push(body.refresh_token, body.id_token));
  await signIn();
  expect((await auth.client.introspect(issued[0])).active).toBe(true);
  for (const token of issued) {
    await expect(auth.client.verifyAccessToken(token, { audience: 'shop' })).rejects.toMatchObject({
      code: 'invalid_token',
    });
  }
});

test('a refresh of the old session that ends after a new sign-in does not kill their shared grant', async () => {
  const [answered, held] = [gate(), gate()];
  const slowRefresh = async (url, init) => {
    const response = await fetch(url, init);
    if (init.body?.includes('grant_type=refresh_token')) await Promise.all([answered.open(), held.opened]);
    return response;
  };
  const { signIn, auth, kill } = await realWorld({ options: { fetch: slowRefresh } });
  const old = (await signIn()).session;
  await kill(old);
  const late = failure(old.userinfo());
  await answered.opened;
  const { session } = await signIn();
  held.open();
  expect((await late).code).toBe('login_required');
  await auth.close();
  expect((await session.userinfo()).sub).toBe('carol');
});
