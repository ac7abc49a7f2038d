import { decodeJwt } from 'jose';
import { createAuth, createClient, memoryStore } from 'lanyard-oidc';
import { startMockIssuer } from 'lanyard-oidc/testing';
import { onTestFinished } from 'vitest';
import { Browser } from './browser.js';
import { epoch } from './time.js';

export const SECRET = 'a secret for tests, long enough to be accepted';
export const BASE_URL = 'https://shop.example';
export const SCOPES = ['openid', 'profile', 'email', 'offline_access'];

export async function startMock(options = {}) {
  const mock = await startMockIssuer({ algorithm: 'ES256', ...options });
  onTestFinished(() => mock.close());
  return mock;
}

export async function clientWorld(options = {}, mockOptions = {}) {
  const mock = await startMock(mockOptions);
  const events = [];
  const client = createClient({ ...mock.options, onEvent: (event) => events.push(event), ...options });
  return { mock, client, events };
}

/** A browser in which an app's public address is served by `auth.handle`, with no network between. */
export function browserFor(auth, baseUrl = BASE_URL) {
  return new Browser(async (request) => {
    if (new URL(request.url).origin !== new URL(baseUrl).origin) return fetch(request);
    return (
      (await auth.handle(request)) ?? new Response((await auth.getSession(request))?.user.sub ?? 'anonymous')
    );
  });
}

/** A mock issuer and an app on it. `another()` is a second instance of the app on the same store. */
export async function world(options = {}, mockOptions = {}) {
  const mock = await startMock(mockOptions);
  const events = [];
  const onEvent = (event) => events.push(event);
  const all = {
    ...mock.options,
    baseUrl: BASE_URL,
    secret: SECRET,
    scopes: SCOPES,
    store: memoryStore(),
    onEvent,
    ...options,
  };
  const another = (changes = {}) => createAuth({ ...all, ...changes });
  const auth = another();
  const signIn = async (user?) => {
    const cookie = await mock.signIn(auth, user);
    return { cookie, session: await auth.getSession(cookie) };
  };
  const post = (route, init = {}) =>
    auth.handle(new Request(`${all.baseUrl}/auth/${route}`, { method: 'POST', ...init }));
  const login = `${all.baseUrl}/auth/login`;
  const browser = browserFor(auth, all.baseUrl);
  return { mock, auth, events, store: all.store, options: all, another, signIn, post, browser, login };
}

export async function signedIn(options = {}, mockOptions = {}) {
  const made = await world(options, mockOptions);
  return { ...made, ...(await made.signIn()) };
}

export function idClaims(mock, changes = {}) {
  const { issuer: iss, clientId: aud } = mock.options;
  return { iss, aud, sub: 'alice', iat: epoch(), exp: epoch() + 600, ...changes };
}

/** Has an endpoint's good JSON answers pass through `edit`, which gives the fields to change. */
export function editJson(mock, endpoint, edit) {
  return mock.intercept(endpoint, async (_request, next) => {
    const response = await next();
    if (!response.ok) return response;
    const body = await response.json();
    return Response.json({ ...body, ...(typeof edit === 'function' ? await edit(body) : edit) });
  });
}

export function editIdToken(mock, changes, header?) {
  return editJson(mock, 'token', async (body) => ({
    id_token: await mock.sign({ ...decodeJwt(body.id_token), ...changes }, header),
  }));
}

/** Collects every token that the mock hands out. */
export function watchTokens(mock) {
  const issued = [];
  editJson(mock, 'token', (body) => void issued.push(body));
  return issued;
}

/** Collects the form and headers of each request to an endpoint. */
export function watchRequests(mock, endpoint) {
  const requests = [];
  mock.intercept(endpoint, async (request, next) => {
    const form = Object.fromEntries(new URLSearchParams(await request.text()));
    requests.push({ url: new URL(request.url), form, headers: Object.fromEntries(request.headers) });
    return next();
  });
  return requests;
}

export const failure = (promise) =>
  promise.then(
    () => Promise.reject(new Error('Expected a failure, but it succeeded.')),
    (error) => error,
  );

/** A memory store in which every call first passes through `store.before(method, ...args)`, to fail or to wait. */
export function faultyStore(inner = memoryStore()) {
  const store = { inner, before: (..._call) => {} };
  for (const method of Object.keys(inner)) {
    store[method] = async (...args) => {
      await store.before(method, ...args);
      return inner[method](...args);
    };
  }
  return store;
}

export const down = () => {
  throw new Error('connection refused');
};

/** A logout token in Hydra's shape, once it is given a `sid`. */
export function logoutToken(mock, changes, header?) {
  const { issuer: iss, clientId } = mock.options;
  const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
  return mock.sign(
    { iss, aud: [clientId], iat: epoch(), jti: crypto.randomUUID(), events, ...changes },
    header,
  );
}

/** Fails every call, and runs them all later, as a Redis client does with its offline queue. Gives what ends this. */
export function queueingOutage(store) {
  const queue = [];
  store.before = (...call) => queue.push(call) && down();
  return async () => {
    store.before = () => {};
    for (const [method, ...args] of queue) await store.inner[method](...args);
  };
}
