import { generateKeyPairSync } from 'node:crypto';
import { decodeJwt, SignJWT } from 'jose';
import { expect, test } from 'vitest';
import { advance, stopClockFor } from '../support/time.js';
import { failure, signedIn, watchRequests, world } from '../support/world.js';

const { privateKey, publicKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });

test("Okta: with audience 'endpoint', each assertion names the URL that it is sent to", async () => {
  const clientAuth = { privateKey, audience: 'endpoint' };
  const { mock, auth, signIn } = await world({ clientAuth }, { clientAuth: { publicKey } });
  const requests = ['token', 'introspect', 'revoke'].map((endpoint) => watchRequests(mock, endpoint));
  const { session } = await signIn();
  await auth.client.introspect('token').catch(() => {});
  await session.end();
  expect(requests.map(([{ form }]) => decodeJwt(form.client_assertion).aud)).toEqual(
    requests.map(([{ url }]) => url.href),
  );
});

test('an assertion of the app is asked for anew for each request, and no secret goes with it', async () => {
  const assertion = () =>
    new SignJWT({ iss: 'mock-client', sub: 'mock-client', jti: crypto.randomUUID() })
      .setAudience(`${mock.options.issuer}oauth2/token`)
      .setExpirationTime('1m')
      .setProtectedHeader({ alg: 'ES256' })
      .sign(privateKey)
      .then((jwt) => `${jwt}\n`);
  const { mock, signIn } = await world({ clientAuth: { assertion } }, { clientAuth: { publicKey } });
  const requests = watchRequests(mock, 'token');
  const { session } = await signIn();
  advance(3601);
  await session.accessToken();
  expect(new Set(requests.map(({ form }) => form.client_assertion)).size).toBe(2);
  expect(requests[1].form).toMatchObject({
    client_id: 'mock-client',
    client_assertion_type: 'urn:ietf:params:oauth:client-assertion-type:jwt-bearer',
  });
  expect(requests[1].form.client_secret).toBeUndefined();
});

test.each([() => Promise.reject(new Error('hunter2')), () => undefined, () => new Promise(() => {})])(
  'the assertion %s is named, sends nothing and ends no session',
  async (assertion) => {
    const { mock, another, auth, cookie } = await signedIn();
    advance(3601);
    const clock = stopClockFor(30);
    // Once it has been asked, the time is up.
    const asked = () => {
      const given = assertion();
      setImmediate(() => clock.expire(0));
      return given;
    };
    const { client, getSession } = another({ clientAuth: { assertion: asked }, timeout: 30 });
    const error = await failure(client.introspect('token'));
    expect([error.code, error.message]).toEqual([
      'invalid_config',
      expect.stringContaining('clientAuth.assertion'),
    ]);
    expect(error.message).not.toContain('hunter2');
    await failure((await getSession(cookie)).accessToken());
    expect([mock.calls.token, Boolean(await auth.getSession(cookie))]).toEqual([1, true]);
  },
);
