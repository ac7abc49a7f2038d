import express from 'express';
import { createClient } from 'lanyard-oidc';
import { requireToken } from 'lanyard-oidc/express';
import { beforeAll, describe, expect, test } from 'vitest';
import * as z from 'zod';
import { serve, times } from '../support/http.js';
import { signedInApp } from './support/app.js';
import { PROVIDERS } from './support/providers.js';

describe.each(PROVIDERS)('an API on %s', (name, makeProvider) => {
  let provider;
  beforeAll(async () => {
    provider = await makeProvider();
  });

  /** Keycloak tells a client only about tokens that name it, so the API's audience is its client id. */
  async function startApi() {
    const options = await provider.addClient();
    const [client, audience] = [createClient(options), options.clientId];
    const guard = requireToken(client, { audience, scopes: ['orders.read'] });
    const { url } = await serve(express().get('/', guard, (req, res) => res.json(req.token)));
    const statusOf = async (token) =>
      (await fetch(url, { headers: { authorization: `Bearer ${token}` } })).status;
    return { url, client, audience, statusOf };
  }

  test('takes a service token, which is shared and is replaced once it is revoked', async () => {
    const { url, audience } = await startApi();
    const options = await provider.addClient({ audience: [audience] });
    const client = createClient(options);
    const service = client.service({ audience, scopes: ['orders.read'], apis: [url] });
    expect(await service.json(url, z.unknown())).toMatchObject({ client_id: options.clientId });
    const first = await service.accessToken();
    expect((await service.accessToken()).reveal()).toBe(first.reveal());

    await client.revoke(first);
    expect(await times(10, async () => (await service.fetch(url)).status)).toEqual(Array(10).fill(200));
    expect((await service.accessToken()).reveal()).not.toBe(first.reveal());
    expect((await client.service({ audience, apis: [url] }).fetch(url)).status).toBe(403);
  });

  test("of a user's three tokens, takes only the access token, until the session ends", async () => {
    const { url, audience, statusOf } = await startApi();
    const { session, user, issued } = await signedInApp(provider, {
      client: { audience: [audience] },
      options: { audience, scopes: ['openid', 'orders.read'], apis: [url] },
    });
    expect(await session.json(url, z.unknown())).toMatchObject({ sub: user.sub });
    const [{ access_token, refresh_token, id_token }] = issued;
    expect(await Promise.all([access_token, refresh_token, id_token].map(statusOf))).toEqual([200, 401, 401]);
    await session.end();
    expect(await statusOf(access_token)).toBe(401);
  });

  test('refuses a token for another audience', async () => {
    const { statusOf } = await startApi();
    const { issued } = await signedInApp(provider, { options: { scopes: ['openid', 'orders.read'] } });
    expect(await statusOf(issued[0].access_token)).toBe(401);
  });

  test('refuses the other kinds of token even where the provider calls them active', async () => {
    const audience = crypto.randomUUID();
    const { auth, issued } = await signedInApp(provider, {
      client: {
        audience: [audience],
        native: name === 'Hydra' ? { client_id: audience } : { clientId: audience },
      },
      options: { audience },
    });
    const [{ access_token, refresh_token, id_token }] = issued;
    const tokens = [access_token, refresh_token, id_token];
    expect(await Promise.all(tokens.map((token) => auth.client.introspect(token)))).toMatchObject(
      name === 'Hydra'
        ? [{ token_use: 'access_token' }, { active: true, token_use: 'refresh_token' }, { active: false }]
        : [{ typ: 'Bearer' }, { active: false }, { active: true, typ: 'ID' }],
    );
    const verdicts = await Promise.allSettled(
      tokens.map((token) => auth.client.verifyAccessToken(token, { audience })),
    );
    const refused = { reason: { code: 'invalid_token' } };
    expect(verdicts).toMatchObject([{ status: 'fulfilled' }, refused, refused]);
  });
});
