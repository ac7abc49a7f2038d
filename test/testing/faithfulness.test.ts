import { createAuth, createClient, memoryStore } from 'lanyard-oidc';
import { lanyard } from 'lanyard-oidc/node';
import { signIn, storeContract } from 'lanyard-oidc/testing';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { serve } from '../support/http.js';
import { realWorld } from '../support/oidc-provider.js';
import { sleep } from '../support/time.js';
import { BASE_URL, clientWorld, failure, SECRET, startMock, world } from '../support/world.js';

const outcome = (promise) =>
  promise.then(
    () => 'accepted',
    () => 'refused',
  );
const host = (server, auth) =>
  server.on(
    'request',
    lanyard(auth, (_req, res) => res.end()),
  );
const register = async (mock, body) =>
  (
    await fetch(`${mock.options.issuer}oauth2/register`, { method: 'POST', body: JSON.stringify(body) })
  ).json();

describe('signIn', () => {
  const toOops = () => new Response(null, { status: 303, headers: { location: '/oops' } });

  test('mock.signIn fails for a refused user when onError redirects', async () => {
    const { mock, auth } = await world({ onLogin: () => false, onError: toOops });
    await expect(mock.signIn(auth)).rejects.toThrow('test sign-in failed');
  });

  test('signIn(url) fails for a refused user when onError redirects', async () => {
    const { server, url } = await serve();
    host(server, (await world({ baseUrl: url, onLogin: () => false, onError: toOops })).auth);
    await expect(signIn(`${url}/auth/login`)).rejects.toThrow('test sign-in failed');
  });

  test('a failure at the login route is named when onError redirects', async () => {
    const { mock, auth } = await world({ onError: toOops });
    mock.fail('discovery');
    await expect(mock.signIn(auth)).rejects.toThrow('test sign-in failed');
  });

  test('mock.signIn(url, user, link) refuses the link, which it could not use', async () => {
    const { server, url } = await serve();
    const { mock, auth } = await world({ baseUrl: url });
    host(server, auth);
    await expect(mock.signIn(`${url}/auth/login`, 'alice', { scopes: 'calendar' })).rejects.toMatchObject({
      code: 'invalid_config',
    });
  });

  test('mock.signIn works with a wildcard host, base path, renamed routes, form_post, step-up, providers function', async () => {
    const mock = await startMock();
    const auth = createAuth({
      baseUrl: ['https://shop.example/app', 'https://*.shop.example/app'],
      secret: SECRET,
      routes: { login: '/in', callback: '/back' },
      authorizationParams: { response_mode: 'form_post' },
      providers: () => mock.options,
      onEvent() {},
    });
    const cookie = await mock.signIn(auth, 'alice', {
      provider: 'acme',
      returnTo: 'https://acme.shop.example/app/x',
      params: { acr_values: 'mfa', max_age: 0 },
    });
    const at = (name) => auth.getSession(new Request(`https://${name}/app/`, { headers: { cookie } }));
    expect([(await at('acme.shop.example'))?.user.acr, await at('shop.example')]).toEqual(['mfa', undefined]);
  });

  test('mock.signIn finds its provider when the link says provider: undefined', async () => {
    const [a, b] = [await startMock(), await startMock()];
    const providers = { a: a.options, b: b.options };
    const auth = createAuth({ baseUrl: BASE_URL, secret: SECRET, providers, onEvent() {} });
    expect((await auth.getSession(await b.signIn(auth, 'alice', { provider: undefined }))).provider).toBe(
      'b',
    );
  });
});

describe('further clients', () => {
  test('signOut reaches an app that is a public client', async () => {
    const { server, url } = await serve();
    const { mock, auth } = await world(
      { baseUrl: url, clientId: 'app', clientSecret: undefined },
      { publicClients: ['app'], backchannelLogoutUri: `${url}/auth/backchannel-logout` },
    );
    host(server, auth);
    const cookie = await mock.signIn(auth);
    expect([await mock.signOut('alice'), (await auth.getSession(cookie))?.user.sub]).toEqual([
      true,
      undefined,
    ]);
  });

  test('a registered backchannel_logout_uri is used', async () => {
    const { server, url } = await serve();
    const { mock, another } = await world({ baseUrl: url });
    const client = await register(mock, {
      redirect_uris: [`${url}/auth/callback`],
      backchannel_logout_uri: `${url}/auth/backchannel-logout`,
    });
    const auth = another({ clientId: client.client_id, clientSecret: client.client_secret });
    host(server, auth);
    const cookie = await mock.signIn(auth);
    expect([await mock.signOut('alice'), (await auth.getSession(cookie))?.user.sub]).toEqual([
      true,
      undefined,
    ]);
  });

  test('a client registered for the code grant alone gets no client-credentials token', async () => {
    const real = await realWorld({ client: { grant_types: ['authorization_code'] } });
    expect(await outcome(real.auth.client.service({ apis: [] }).accessToken())).toBe('refused');
    const mock = await startMock();
    const { client_id: clientId, client_secret: clientSecret } = await register(mock, {
      redirect_uris: [`${BASE_URL}/auth/callback`],
      grant_types: ['authorization_code'],
    });
    const client = createClient({ ...mock.options, clientId, clientSecret });
    expect(await outcome(client.service({ apis: [] }).accessToken())).toBe('refused');
  });
});

describe('as strict as a real provider', () => {
  test('a refresh gets no token for a resource that the sign-in did not ask for', async () => {
    const orders = { url: 'https://orders.example', resource: 'urn:orders' };
    const getResourceServerInfo = () => ({ scope: 'read', accessTokenFormat: 'opaque' });
    const real = await realWorld({
      features: { resourceIndicators: { enabled: true, getResourceServerInfo } },
    });
    const later = await createAuth({ ...real.options, apis: [orders] }).getSession(
      (await real.signIn()).cookie,
    );
    expect(await outcome(later.accessToken(orders.url))).toBe('refused');
    const { signIn, another } = await world();
    const session = await another({ apis: [orders] }).getSession((await signIn()).cookie);
    expect(await outcome(session.accessToken(orders.url))).toBe('refused');
  });
});

test('storeContract fails a store whose conditional delete and touch are not atomic', async () => {
  const inner = memoryStore();
  const holds = async (key, expected) => {
    const isSame = (await inner.get(key))?.value === expected;
    await sleep(2);
    return isSame;
  };
  const store = {
    ...inner,
    delete: async (key, expected) =>
      expected === undefined || (await holds(key, expected)) ? inner.delete(key) : undefined,
    touch: async (key, ttl, expected) =>
      (expected === undefined || (await holds(key, expected))) && inner.touch(key, ttl),
  };
  expect(await Promise.all(storeContract(() => store).map(({ run }) => outcome(run())))).toContain('refused');
});

test("the default log hides a URL's password that has an escaped space", async () => {
  const lines = [];
  const spy = vi.spyOn(console, 'error').mockImplementation((line) => lines.push(line));
  onTestFinished(() => spy.mockRestore());
  const { mock, auth } = await world({
    onEvent: undefined,
    onLogin() {
      throw new Error('cannot connect to postgres://shop:correct%20horse!@db.example/shop');
    },
  });
  await mock.signIn(auth).catch(() => {});
  expect(lines.join()).toContain('cannot connect');
  expect(lines.join()).not.toContain('horse');
});

test("signOut does not post a public client's logout token to the app of the mock's own client", async () => {
  const { server, url } = await serve();
  const { mock, auth, another, events } = await world(
    { baseUrl: url },
    { publicClients: ['phone'], backchannelLogoutUri: `${url}/auth/backchannel-logout` },
  );
  host(server, auth);
  await mock.signIn(auth, 'alice');
  await mock.signIn(another({ clientId: 'phone', clientSecret: undefined }), 'alice');
  expect.soft(await mock.signOut('alice')).toBe(true);
  expect(events.filter(({ type }) => type === 'failure')).toEqual([]);
});

test('mock.signIn with a URL throws for a refusal that onError redirects, if the app sets a cookie too', async () => {
  const { server, url } = await serve();
  const { mock, auth } = await world({
    baseUrl: url,
    onLogin: () => false,
    onError: () =>
      new Response(null, {
        status: 303,
        headers: { location: `${url}/sorry`, 'set-cookie': 'flash=refused' },
      }),
  });
  host(server, auth);
  await expect(mock.signIn(`${url}/auth/login`)).rejects.toMatchObject({ code: 'login_failed' });
});

test('providerMessage shows no part of a client secret with an "@" that follows a URL', async () => {
  const clientSecret = 'Winter-2026@K9x2Qz7';
  const { mock, client } = await clientWorld({}, { clientSecret });
  const request = JSON.stringify({ url: 'https://idp.example/token', client_secret: clientSecret });
  mock.fail('token', {
    status: 400,
    body: { error: 'invalid_request', error_description: `Bad: ${request}` },
  });
  const { providerMessage } = await failure(client.service({ apis: [mock.apiUrl] }).accessToken());
  expect(providerMessage).toContain('Bad');
  expect(providerMessage).not.toContain('K9x2Qz7');
});
