import { expect, test } from 'vitest';
import * as z from 'zod';
import { times } from '../support/http.js';
import { advance } from '../support/time.js';
import { clientWorld, failure, watchRequests } from '../support/world.js';

async function setUp() {
  const { mock, client } = await clientWorld();
  const service = client.service({ audience: 'orders', scopes: 'read write', apis: [] });
  const call = async () => (await service.json(mock.apiUrl, z.object({ sub: z.string() }))).sub;
  return { mock, client, service, call };
}

test('parallel callers share one grant, at first, near expiry and after a 401', async () => {
  const { mock, call } = await setUp();
  const requests = watchRequests(mock, 'token');
  for (const [i, age] of [() => {}, () => advance(3590), () => mock.expireAccessTokens()].entries()) {
    age();
    expect(await times(30, call)).toEqual(Array(30).fill('mock-client'));
    await call();
    expect(mock.calls.clientCredentials).toBe(i + 1);
  }
  expect(requests[0].form).toMatchObject({
    grant_type: 'client_credentials',
    audience: 'orders',
    scope: 'read write',
  });
});

test('an API that refuses every token causes no flood of grants', async () => {
  const { mock, service } = await setUp();
  mock.fail('api', { status: 401 });
  for (let i = 0; i < 5; i++) expect((await service.fetch(mock.apiUrl)).status).toBe(401);
  expect(mock.calls.clientCredentials).toBe(1);
});

test('through an outage the token serves while it lasts, and grants back off', async () => {
  const { mock, call } = await setUp();
  await call();
  const undo = mock.fail('token', { status: 429, headers: { 'retry-after': '60' } });
  advance(3580);
  await times(5, call);
  advance(21);
  expect((await failure(call())).code).toBe('provider_unavailable');
  expect(mock.calls.token).toBe(2);
  undo();
  advance(40);
  expect(await call()).toBe('mock-client');
});

test("a refused grant is the operator's fault, not a reason to sign in", async () => {
  const { mock, call } = await setUp();
  mock.fail('token', { status: 400, body: { error: 'invalid_scope' } });
  expect(await failure(call())).toMatchObject({
    code: 'provider_rejected',
    message: expect.stringContaining('invalid_scope'),
  });
});

test('the token goes only to apis, which must be given', async () => {
  const { client, service } = await setUp();
  expect((await failure(service.fetch('https://other.example'))).code).toBe('untrusted_origin');
  expect(() => client.service({})).toThrow('"apis"');
});
