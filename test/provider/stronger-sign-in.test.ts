import { generateKeyPairSync, randomBytes, subtle } from 'node:crypto';
import express from 'express';
import { decodeJwt, decodeProtectedHeader } from 'jose';
import { createAuth } from 'lanyard-oidc';
import { lanyard, requireToken, requireUser } from 'lanyard-oidc/express';
import { describe, expect, test } from 'vitest';
import { Browser, plain } from '../support/browser.js';
import { serve, times } from '../support/http.js';
import { API, realWorld } from '../support/oidc-provider.js';
import { advance, epoch } from '../support/time.js';
import { BASE_URL, editIdToken, editJson, watchRequests, world } from '../support/world.js';

describe('pushed authorization requests, on oidc-provider', () => {
  test.each([
    ['on request', { options: { par: true } }],
    [
      'with the secret sent by Basic',
      {
        client: { token_endpoint_auth_method: 'client_secret_basic' },
        options: { par: true, clientAuth: 'client_secret_basic' },
      },
    ],
    [
      'when the provider requires them',
      { features: { pushedAuthorizationRequests: { requirePushedAuthorizationRequests: true } } },
    ],
  ])('%s', async (_name, setup) => {
    const { browser, signIn } = await realWorld(setup);
    const { next } = await browser.request(`${BASE_URL}/auth/login`);
    expect([...new URL(next).searchParams.keys()].sort()).toEqual(['client_id', 'request_uri']);
    expect((await signIn()).page.text).toBe('carol');
  });

  test('do not fall back to a plain request where there is no endpoint', async () => {
    const { browser, login } = await world({ par: true });
    expect(await browser.request(login)).toMatchObject({
      status: 500,
      text: expect.stringContaining('pushed_authorization'),
    });
  });
});

describe('private_key_jwt, on oidc-provider', () => {
  const rsa = generateKeyPairSync('rsa', { modulusLength: 2048 });
  const ec = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const ed = generateKeyPairSync('ed25519');
  const pem = ({ privateKey }) => privateKey.export({ type: 'pkcs8', format: 'pem' });
  const jwk = (key) => key.export({ format: 'jwk' });

  test.each([
    ['a JWK as text', ed, async () => ({ privateKey: JSON.stringify(jwk(ed.privateKey)), alg: 'EdDSA' })],
    ['PEM', rsa, async () => ({ privateKey: pem(rsa) })],
    ['PEM on one line', ec, async () => ({ privateKey: pem(ec).replaceAll('\n', '\\n'), kid: 'k' })],
    ['a JWK', rsa, async () => ({ privateKey: { ...jwk(rsa.privateKey), kid: 'k', alg: 'PS256' } })],
    ['a KeyObject', ed, async () => ({ privateKey: ed.privateKey, audience: 'issuer' })],
    [
      'a CryptoKey',
      ec,
      async () => ({
        privateKey: await subtle.importKey(
          'jwk',
          jwk(ec.privateKey),
          { name: 'ECDSA', namedCurve: 'P-256' },
          false,
          ['sign'],
        ),
      }),
    ],
  ])('with %s, it pushes, signs in, refreshes, introspects and revokes', async (_name, pair, clientAuth) => {
    const { signIn, kill, auth } = await realWorld({
      client: {
        token_endpoint_auth_method: 'private_key_jwt',
        jwks: { keys: [{ ...jwk(pair.publicKey), kid: 'k' }] },
      },
      options: { clientSecret: undefined, clientAuth: await clientAuth(), par: true },
    });
    const { session } = await signIn();
    await kill(session);
    expect((await session.userinfo()).sub).toBe('carol');
    const token = await session.accessToken();
    await session.end();
    expect(await auth.client.introspect(token)).toEqual({ active: false });
  });
});

describe('DPoP, on oidc-provider', () => {
  const withNonces = { dPoP: { nonceSecret: randomBytes(32), requireNonce: () => true } };
  const publicClient = {
    token_endpoint_auth_method: 'none',
    client_secret: undefined,
    grant_types: ['authorization_code', 'refresh_token'],
  };

  test("another process uses and refreshes a public client's bound tokens, and nonces count as no refresh", async () => {
    const { signIn, options, kill, grants, errors, issuer } = await realWorld({
      client: { ...publicClient, dpop_bound_access_tokens: true },
      features: withNonces,
      options: { dpop: true, clientSecret: undefined },
    });
    const { cookie } = await signIn();
    const session = await createAuth(options).getSession(cookie);
    const asBearer = await fetch(`${issuer}/me`, {
      headers: { authorization: `Bearer ${(await session.accessToken()).reveal()}` },
    });
    expect(asBearer.status).toBe(401);

    // By then the nonce is stale, and the access token is not.
    advance(400);
    expect((await session.userinfo()).sub).toBe('carol');
    expect(grants).toEqual(['authorization_code']);
    advance(400);
    await times(20, () => session.userinfo());
    await kill(session);
    await times(20, () => session.userinfo());
    expect(grants).toEqual(['authorization_code', 'refresh_token', 'refresh_token']);
    expect(errors).toEqual(['use_dpop_nonce', 'use_dpop_nonce']);
  });

  test('each session has its own key, and an API that only ever asks for nonces causes no refresh', async () => {
    const proofs = [];
    const { url } = await serve((req, res) => {
      proofs.push(req.headers.dpop);
      res
        .writeHead(401, {
          'www-authenticate': 'DPoP error="use_dpop_nonce"',
          'dpop-nonce': `n${proofs.length}`,
        })
        .end();
    });
    const { signIn, grants } = await realWorld({ options: { dpop: true, apis: [url] } });
    for (let i = 0; i < 2; i++) {
      expect((await (await signIn()).session.fetch(`${url}/a?b`, { method: 'post', body: 'c' })).status).toBe(
        401,
      );
    }
    expect(proofs.map(decodeJwt)).toMatchObject([
      { htm: 'POST', htu: `${url}/a` },
      { nonce: 'n1' },
      {},
      { nonce: 'n3' },
    ]);
    expect(new Set(proofs.map((proof) => decodeProtectedHeader(proof).jwk.x)).size).toBe(2);
    expect(grants).not.toContain('refresh_token');
  });

  test('requireToken refuses a bound token that is presented as a bearer', async () => {
    const resourceIndicators = {
      defaultResource: () => API,
      getResourceServerInfo: () => ({ scope: 'read', audience: API }),
    };
    const { auth } = await realWorld({
      features: { resourceIndicators, ...withNonces },
      options: { dpop: true },
    });
    const { url } = await serve(
      express().use(requireToken(auth.client, { audience: API }), (_req, res) => res.end()),
    );
    const token = await auth.client.service({ apis: [] }).accessToken();
    const response = await fetch(url, { headers: { authorization: `Bearer ${token.reveal()}` } });
    expect([response.status, await response.text()]).toEqual([401, expect.stringContaining('cnf')]);
  });

  test('a provider that ignores the proof signs nobody in, and neither does an unasked binding', async () => {
    await expect((await world({ dpop: true })).signIn()).rejects.toThrow('"dpop" option');
    const { mock, signIn } = await world();
    editJson(mock, 'token', { token_type: 'DPoP' });
    await expect(signIn()).rejects.toThrow('"dpop" option');
  });
});

describe('step-up', () => {
  async function guardedApp(makeWorld) {
    const { server, url } = await serve();
    const made = await makeWorld(url);
    const app = express().use(lanyard(made.auth));
    const guards = {
      open: {},
      recent: { maxAge: 300 },
      now: { maxAge: 0 },
      gold: { acr: ['gold', 'platinum'] },
    };
    for (const [path, wanted] of Object.entries(guards))
      app.get(`/${path}`, requireUser(wanted), (_req, res) => res.send(path));
    server.on('request', app);
    return { ...made, url, browser: new Browser() };
  }
  const onMock = (options = {}) => guardedApp((baseUrl) => world({ baseUrl, ...options }));

  test('on oidc-provider, maxAge asks for the password again, and a refresh does not count', async () => {
    const { url, browser, answerForms, auth, kill } = await guardedApp((baseUrl) =>
      realWorld({ options: { baseUrl } }),
    );
    expect((await answerForms(await browser.go(`${url}/recent`), browser)).text).toBe('recent');
    advance(400);
    const session = await auth.getSession(browser.cookies(url));
    await kill(session);
    await session.userinfo();
    const page = await browser.go(`${url}/recent`);
    expect(page.text).toContain('name="password"');
    expect((await answerForms(page, browser)).text).toBe('recent');
    expect((await answerForms(await browser.go(`${url}/now`), browser)).text).toBe('now');
  });

  test.each([
    ['gold', 200, 'gold'],
    ['silver', 400, '"acr" check'],
  ])('on oidc-provider, a sign-in of class %s gets %i', async (acr, status, text) => {
    const { url, browser, answerForms, provider } = await guardedApp((baseUrl) =>
      realWorld({ options: { baseUrl }, config: { acrValues: ['silver', 'gold', 'platinum'] } }),
    );
    const finish = provider.interactionFinished.bind(provider);
    provider.interactionFinished = (req, res, result, options) =>
      finish(req, res, result.login ? { ...result, login: { ...result.login, acr } } : result, options);
    const page = await answerForms(await browser.go(`${url}/gold`), browser);
    expect([page.status, plain(page)]).toEqual([status, expect.stringContaining(text)]);
  });

  test.each([
    ['recent', { auth_time: undefined }, 'auth_time'],
    ['recent', { auth_time: epoch() - 4000 }, 'auth_time'],
    ['recent', { auth_time: epoch() + 40_000 }, 'auth_time'],
    ['gold', { acr: undefined }, 'acr'],
  ])(
    'for /%s, a provider that answers %o gets an error page, no loop, and the session stays',
    async (path, changes, check) => {
      const { url, browser, mock } = await onMock();
      await browser.signIn(`${url}/open`);
      advance(301);
      editIdToken(mock, changes);
      expect(plain(await browser.signIn(`${url}/${path}`))).toContain(`"${check}" check`);
      expect([mock.calls.code, mock.calls.revoke]).toEqual([2, 0]);
      expect((await browser.request(`${url}/open`)).text).toBe('open');
    },
  );

  test('a provider whose clock is behind causes no loop, and maxAge 0 passes only briefly', async () => {
    const { url, browser, mock } = await onMock();
    editIdToken(mock, { auth_time: epoch() - 30 });
    expect((await browser.signIn(`${url}/now`)).text).toBe('now');
    advance(6);
    expect((await browser.request(`${url}/now`)).status).toBe(302);
  });

  test('a refreshed ID token that claims a new or stronger authentication opens nothing', async () => {
    const { url, browser, mock, auth } = await onMock();
    await browser.signIn(`${url}/open`);
    advance(3601);
    editIdToken(mock, { auth_time: epoch(), acr: 'gold' });
    await (await auth.getSession(browser.cookies(url))).accessToken();
    await auth.close();
    for (const path of ['recent', 'gold']) expect((await browser.request(`${url}/${path}`)).status).toBe(302);
    expect((await auth.getSession(browser.cookies(url))).user.acr).toBeUndefined();
  });

  test("a route's classes are narrowed to the app's", async () => {
    const { url, browser, mock } = await onMock({ authorizationParams: { acr_values: 'platinum' } });
    editIdToken(mock, { acr: 'gold' });
    expect(plain(await browser.signIn(`${url}/gold`))).toContain('"acr" check');
  });

  test("a visitor cannot weaken the app's own demands through the login address", async () => {
    const { url, browser, mock } = await onMock({ authorizationParams: { acr_values: 'gold', max_age: 60 } });
    const requests = watchRequests(mock, 'authorize');
    await browser.go(
      `${url}/auth/login?acr_values=tin&max_age=9999&demands=${encodeURIComponent('{"acr":["tin"]}')}`,
    );
    expect(Object.fromEntries(requests[0].url.searchParams)).toMatchObject({
      acr_values: 'gold',
      max_age: '60',
    });
  });
});
