import { createClient } from 'lanyard-oidc';
import { expect, test } from 'vitest';
import { freePort, times } from '../support/http.js';
import { advance, eventually, gate } from '../support/time.js';
import { clientWorld, editJson, failure, idClaims, signedIn, startMock, world } from '../support/world.js';

test('nothing is fetched at start, and parallel callers share one fetch', async () => {
  const { mock, client } = await clientWorld();
  const jwt = await mock.sign(idClaims(mock));
  expect(mock.calls.discovery).toBe(0);
  await times(30, () => client.verifyIdToken(jwt));
  await client.verifyIdToken(jwt);
  expect(mock.calls).toMatchObject({ discovery: 1, jwks: 1 });
});

test('the app starts while the provider is down, and signs in once it is up', async () => {
  const port = await freePort();
  const { browser, login } = await world({ issuer: `http://127.0.0.1:${port}` });
  const page = await browser.go(login);
  expect(page.status).toBe(503);
  expect(page.text).toContain('Try again');
  await startMock({ port });
  advance(5);
  expect((await browser.signIn(login)).text).toBe('alice');
});

test('a failure is not retried by every caller', async () => {
  const { mock, client } = await clientWorld();
  mock.fail('discovery');
  for (let i = 0; i < 10; i++) {
    expect(await failure(client.metadata())).toMatchObject({ code: 'provider_unavailable', retryable: true });
  }
  expect(mock.calls.discovery).toBeLessThanOrEqual(2);
});

test('old metadata is renewed in the background, with no caller waiting', async () => {
  const { mock, client } = await clientWorld();
  await client.metadata();
  const held = gate();
  editJson(mock, 'discovery', () => held.opened.then(() => ({ edition: 2 })));
  advance(3600);
  expect((await client.metadata()).edition).toBeUndefined();
  held.open();
  await eventually(async () => expect((await client.metadata()).edition).toBe(2));
});

test('through an outage, metadata serves for good and keys for 24 hours', async () => {
  const { mock, client, events } = await clientWorld();
  const verify = async () => client.verifyIdToken(await mock.sign(idClaims(mock)));
  await verify();
  mock.fail('discovery');
  mock.fail('jwks');
  advance(23 * 3600);
  expect((await verify()).sub).toBe('alice');
  await eventually(() => expect(events).toContainEqual(expect.objectContaining({ operation: 'discovery' })));
  advance(2 * 3600);
  await expect(verify()).rejects.toMatchObject({ code: 'provider_unavailable' });
  expect((await client.metadata()).issuer).toBe(mock.options.issuer);
});

test('an unknown kid refetches the keys at once, even just after a load', async () => {
  const { mock, client } = await clientWorld();
  await client.verifyIdToken(await mock.sign(idClaims(mock)));
  await mock.rotateKeys();
  const jwt = await mock.sign(idClaims(mock));
  await times(10, () => client.verifyIdToken(jwt));
  expect(mock.calls.jwks).toBe(2);
});

test('a withdrawn key stops working', async () => {
  const { mock, client } = await clientWorld();
  const jwt = await mock.sign(idClaims(mock, { exp: 2 ** 33 }));
  await client.verifyIdToken(jwt);
  await mock.rotateKeys();
  await mock.rotateKeys();
  advance(11 * 60);
  await eventually(() => expect(client.verifyIdToken(jwt)).rejects.toThrow('"signature" check'));
});

test('without a kid, every key that fits is tried', async () => {
  const { mock, client } = await clientWorld();
  const older = await mock.sign(idClaims(mock), { kid: undefined });
  await mock.rotateKeys();
  const newer = await mock.sign(idClaims(mock), { kid: undefined });
  expect((await client.verifyIdToken(older)).sub).toBe('alice');
  expect((await client.verifyIdToken(newer)).sub).toBe('alice');
  expect(mock.calls.jwks).toBe(1);
});

test('a signed-in request in a new process asks the provider nothing', async () => {
  const { mock, another, cookie } = await signedIn();
  mock.reset();
  const session = await another().getSession(cookie);
  expect((await session.fetch(mock.apiUrl)).status).toBe(200);
  expect(mock.calls).toMatchObject({ discovery: 0, jwks: 0, token: 0, api: 1 });
});

test('metadata of another issuer is refused, naming both', async () => {
  const { mock, client } = await clientWorld();
  editJson(mock, 'discovery', { issuer: 'https://other.example/' });
  const error = await failure(client.metadata());
  expect(error.code).toBe('invalid_config');
  expect(error.message).toContain('https://other.example/');
  expect(error.message).toContain(mock.options.issuer.slice(0, -1));
});

test('a discovery URL does not switch the issuer check off', async () => {
  const mock = await startMock();
  const discoveryUrl = `${mock.options.issuer}.well-known/openid-configuration`;
  const client = createClient({ ...mock.options, issuer: 'https://id.example', discoveryUrl, onEvent() {} });
  await expect(client.metadata()).rejects.toMatchObject({ code: 'invalid_config' });
});

test('a discovered endpoint that is not https gets no secret', async () => {
  const seen = [];
  const { mock, client } = await clientWorld({
    fetch: (url, init) => {
      seen.push(new URL(url).hostname);
      return url.includes('127.0.0.1') ? fetch(url, init) : Promise.reject(new Error('not loopback'));
    },
  });
  editJson(mock, 'discovery', { revocation_endpoint: 'http://id.example/revoke' });
  await expect(client.revoke('token')).rejects.toThrow('not https');
  expect(seen).toEqual(['127.0.0.1']);
});
