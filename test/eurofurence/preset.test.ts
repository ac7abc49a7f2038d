import { generateKeyPairSync } from 'node:crypto';
import express from 'express';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { createAuth, createClient, memoryStore } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { lanyard } from 'lanyard-oidc/express';
import { describe, expect, test, vi } from 'vitest';
import * as z from 'zod';
import { serve, times } from '../support/http.js';
import { advance } from '../support/time.js';
import {
  BASE_URL,
  browserFor,
  failure,
  SCOPES,
  SECRET,
  startMock,
  watchRequests,
  watchTokens,
} from '../support/world.js';

const AUDIENCE = 'org.eurofurence.registration';
const FOX = {
  sub: 'Q7X2',
  name: 'Fox',
  email: 'fox@example.com',
  avatar: 'avatars/fox.webp',
  groups: ['G1'],
  firstname: 'F',
};

async function identity(options = {}, mockOptions = {}) {
  const mock = await startMock({ profile: 'eurofurence', users: [FOX], ...mockOptions });
  const issued = watchTokens(mock);
  const base = { ...mock.options, baseUrl: BASE_URL, secret: SECRET, store: memoryStore(), onEvent() {} };
  const auth = createAuth(eurofurence({ ...base, ...options }));
  const signIn = async () => {
    const cookie = await mock.signIn(auth);
    return { cookie, session: await auth.getSession(cookie) };
  };
  return { mock, auth, issued, signIn };
}

test('the defaults are plain options that name the live service', () => {
  expect(eurofurence({ clientId: 'id', clientSecret: 'secret' })).toMatchObject({
    issuer: 'https://identity.eurofurence.org/',
    scopes: SCOPES,
    endpoints: {
      userinfo_endpoint: 'https://identity.eurofurence.org/api/v2/userinfo',
      introspection_endpoint: 'https://identity.eurofurence.org/api/v2/introspect',
    },
  });
  const staging = eurofurence({ clientId: 'id', issuer: ' https://staging.example\n' });
  expect(staging.endpoints.userinfo_endpoint).toBe('https://staging.example/api/v2/userinfo');
  expect(() => eurofurence({ clientId: 'id', issuer: '' })).toThrow('"issuer" is empty');
});

describe('a session', () => {
  test("has the ID token's shape in user, and the live shape in userinfo", async () => {
    const { mock, signIn } = await identity(
      { scopes: [...SCOPES, 'groups', 'staff.my.read'] },
      { algorithm: 'RS256' },
    );
    const { session } = await signIn();
    expect(session.user).toMatchObject({ ...FOX, lastname: null, credit_as: null, aud: ['mock-client'] });
    mock.setUser({ ...FOX, name: 'Renamed', groups: [{ id: 'G2', name: 'Art Show', level: 'admin' }] });
    expect(await session.userinfo()).toMatchObject({
      name: 'Renamed',
      avatar: `${mock.options.issuer}storage/avatars/fox.webp`,
      groups: [{ id: 'G2', name: 'Art Show', type: 'department', slug: 'G2', level: 'admin', title: null }],
    });
    expect((await session.json(`${mock.options.issuer}userinfo`, z.any())).name).toBe('Fox');
  });

  test("keeps Identity's claims beside a schema of the app's own", async () => {
    const scopes = [...SCOPES, 'groups'];
    const { session } = await (
      await identity({ scopes, claims: z.object({ name: z.string().toUpperCase() }) })
    ).signIn();
    expect(session.user).toMatchObject({ name: 'FOX', groups: ['G1'] });
    await expect((await identity({ claims: z.object({ badge: z.number() }) })).signIn()).rejects.toThrow(
      'badge',
    );
  });

  test('with mergeUserinfo, still has ids in groups and a path in avatar', async () => {
    const { session } = await (
      await identity({ scopes: [...SCOPES, 'groups'], mergeUserinfo: true })
    ).signIn();
    expect(session.user).toMatchObject({ groups: ['G1'], avatar: FOX.avatar });
  });

  test('refreshes on the bare 401, where a plain fetch is sent to the login page', async () => {
    const { mock, signIn, issued } = await identity();
    const { session } = await signIn();
    mock.expireAccessTokens();
    const headers = { authorization: `Bearer ${issued[0].access_token}` };
    expect((await fetch(mock.apiUrl, { headers, redirect: 'manual' })).status).toBe(302);
    const refusal = await fetch(mock.apiUrl, { headers: { ...headers, accept: 'application/json' } });
    expect([refusal.headers.get('www-authenticate'), await refusal.json()]).toEqual([
      null,
      { message: 'Unauthenticated.' },
    ]);
    expect(await times(8, async () => (await session.userinfo()).sub)).toEqual(Array(8).fill(FOX.sub));
    expect(mock.calls).toMatchObject({ refresh: 1, reuse: 0 });
  });

  test('survives the rate limit and a missing scope, with no refresh', async () => {
    const { mock, signIn } = await identity();
    const { session } = await signIn();
    vi.useFakeTimers({ toFake: ['Date'] });
    expect((await session.fetch(`${mock.options.issuer}api/v2/groups`)).status).toBe(403);
    await times(9, () => session.userinfo());
    expect(await failure(session.userinfo())).toMatchObject({ code: 'provider_unavailable', retryAfter: 1 });
    vi.setSystemTime(Date.now() + 1000);
    expect((await session.userinfo()).sub).toBe(FOX.sub);
    expect(mock.calls.refresh).toBe(0);
  });

  test.each([
    ['a suspension ends it', false],
    ['a Hydra outage, with the same 401, does not', true],
  ])('with revalidateEvery, %s', async (_name, isOutage) => {
    const { mock, auth, signIn } = await identity({ session: { revalidateEvery: 60 } });
    const { cookie } = await signIn();
    mock.suspend(FOX.sub);
    if (isOutage) mock.fail('token');
    advance(61);
    expect((await auth.getSession(cookie)) !== undefined).toBe(isOutage);
  });

  test('of a user who was suspended before the sign-in is signed out at the first check', async () => {
    const { mock, auth, signIn } = await identity({ session: { revalidateEvery: 60 } });
    mock.suspend(FOX.sub);
    const { cookie } = await signIn();
    advance(61);
    expect(await auth.getSession(cookie)).toBeUndefined();
  });

  test('is not made if one scope is unregistered', async () => {
    await expect((await identity({ scopes: ['openid', 'not.registered'] })).signIn()).rejects.toThrow(
      'invalid_scope',
    );
  });

  test('works with private_key_jwt, whose audience must be the token URL', async () => {
    const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
    const signIn = async (clientAuth) =>
      (await identity({ clientSecret: undefined, clientAuth }, { clientAuth: { publicKey } })).signIn();
    expect((await signIn({ privateKey })).session.user.sub).toBe(FOX.sub);
    await expect(signIn({ privateKey, audience: 'issuer' })).rejects.toThrow('invalid_client');
  });
});

describe('introspection', () => {
  test('uses the secret as a bearer token, and tells a refresh token by token_use', async () => {
    const { mock, auth, signIn, issued } = await identity({ audience: AUDIENCE });
    await signIn();
    const requests = watchRequests(mock, 'introspect');
    const verify = (token) => auth.client.verifyAccessToken(token, { audience: AUDIENCE });
    expect((await verify(issued[0].access_token)).sub).toBe(FOX.sub);
    expect(requests[0].form).toEqual({
      token: issued[0].access_token,
      client_id: 'mock-client',
      token_type_hint: 'access_token',
    });
    expect(requests[0].headers.authorization).toBe('Bearer mock-client-secret');
    expect((await auth.client.introspect(issued[0].refresh_token)).active).toBe(true);
    await expect(verify(issued[0].refresh_token)).rejects.toThrow('"token_use" check');
  });

  test.each([{ clientSecret: 'wrong' }, { clientId: 'unknown' }])(
    "with %o is the operator's fault",
    async (changes) => {
      const { mock } = await identity();
      const client = createClient(eurofurence({ ...mock.options, ...changes }));
      await expect(client.introspect('token')).rejects.toMatchObject({ code: 'provider_rejected' });
    },
  );

  test('is limited to 10 a second, which the cache stays under', async () => {
    const { mock, auth, signIn, issued } = await identity();
    await signIn();
    vi.useFakeTimers({ toFake: ['Date'] });
    const cached = createClient(eurofurence({ ...mock.options, introspectionCache: 5 }));
    await times(50, () => cached.introspect(issued[0].access_token));
    await times(9, () => auth.client.introspect(issued[0].access_token));
    expect(await failure(auth.client.introspect('token'))).toMatchObject({
      code: 'provider_unavailable',
      retryAfter: 1,
    });
  });

  test("accepts an app's own token, which Identity's API refuses", async () => {
    const { mock, auth } = await identity();
    const service = auth.client.service({ audience: AUDIENCE, apis: [] });
    expect(
      (await auth.client.verifyAccessToken(await service.accessToken(), { audience: AUDIENCE })).sub,
    ).toBe('mock-client');
    expect((await service.fetch(mock.apiUrl)).status).toBe(401);
  });
});

describe('version 1 of the API', () => {
  test('gives group ids at userinfo, needs no name, and introspects', async () => {
    const { mock, auth, signIn } = await identity({ api: 'v1', scopes: [...SCOPES, 'groups'] });
    const requests = [watchRequests(mock, 'userinfo'), watchRequests(mock, 'introspect')];
    const { session } = await signIn();
    mock.setUser({ ...FOX, name: undefined, groups: ['G2'] });
    expect(await session.userinfo()).toMatchObject({ sub: FOX.sub, groups: ['G2'] });
    expect((await auth.client.introspect(await session.accessToken())).sub).toBe(FOX.sub);
    expect(requests.map(([{ url }]) => url.pathname)).toEqual(['/api/v1/userinfo', '/api/v1/introspect']);
  });

  test.each([{ message: 'The route could not be found.' }, undefined])(
    'is named when v2 answers 404 with %j',
    async (body) => {
      const { mock, auth, signIn } = await identity();
      const { session } = await signIn();
      for (const endpoint of ['userinfo', 'introspect']) mock.fail(endpoint, { status: 404, body });
      await expect(session.userinfo()).rejects.toThrow("api: 'v1'");
      await expect(auth.client.introspect('token')).rejects.toThrow("api: 'v1'");
    },
  );

  test('is the only other version', () => {
    expect(() => eurofurence({ clientId: 'id', api: 'v3' })).toThrow('"api" must be "v1" or "v2"');
  });
});

describe('logout', () => {
  test('needs no registered redirect, and revokes the grant', async () => {
    const { auth, issued } = await identity();
    const browser = browserFor(auth);
    await browser.signIn(`${BASE_URL}/auth/login`, FOX.sub);
    expect((await browser.go(`${BASE_URL}/auth/logout`, { method: 'POST' })).text).toContain(
      'You are signed out',
    );
    expect(await auth.client.introspect(issued[0].refresh_token)).toEqual({ active: false });
  });

  test("at the provider arrives in Hydra's shape, and is retried", async () => {
    const { server, url } = await serve();
    const { mock, auth, signIn } = await identity(
      {},
      { backchannelLogoutUri: `${url}/auth/backchannel-logout` },
    );
    const tokens = [];
    const failTwice = (req, res, next) =>
      tokens.push(req.body.logout_token) < 3 ? res.sendStatus(503) : next();
    server.on('request', express().use(express.urlencoded(), failTwice, lanyard(auth)));
    const { cookie } = await signIn();
    expect(await mock.signOut()).toBe(true);
    expect(await auth.getSession(cookie)).toBeUndefined();
    expect(tokens).toEqual(Array(3).fill(tokens[0]));
    expect(Object.keys(decodeJwt(tokens[0])).sort()).toEqual(['aud', 'events', 'iat', 'iss', 'jti', 'sid']);
    expect(decodeProtectedHeader(tokens[0]).typ).toBe('JWT');
  });
});
