import { createAuth } from 'lanyard-oidc';
import { expect, test, vi } from 'vitest';
import { BASE_URL, browserFor, SECRET, startMock, world } from '../../support/world.js';

test.each([
  () => new Response('no', { status: 403 }),
  () => new Response('no'),
  () => Response.redirect('https://shop.example/no'),
  () => new Error('no'),
])('an onLogin that returns %s refuses the user, and the log says what to return', async (onLogin) => {
  const logged = vi.spyOn(console, 'error').mockImplementation(() => {});
  const { auth, browser, login } = await world({ onLogin, onEvent: undefined });
  expect([(await browser.signIn(login)).status, await auth.sessions.list('alice')]).toEqual([400, []]);
  expect(logged).toHaveBeenCalledWith(expect.stringContaining('Return false to refuse'));
});

test("one provider's Response is not overruled by the app's onLogin", async () => {
  const mock = await startMock();
  const staff = { ...mock.options, onLogin: () => new Response(null, { status: 403 }) };
  const auth = createAuth({
    baseUrl: BASE_URL,
    secret: SECRET,
    providers: { staff },
    onLogin() {},
    onEvent() {},
  });
  expect((await browserFor(auth).signIn(auth.loginUrl({ provider: 'staff' }))).status).toBe(400);
});

test('the answer to its own fetch admits the user only if it is a good one, and a row admits them', async () => {
  let result = ({ fetch }) => fetch(mock.apiUrl);
  const { mock, signIn } = await world({ onLogin: (login) => result(login) });
  expect((await signIn()).session.user.sub).toBe('alice');
  mock.fail('api', { status: 403 });
  await expect(signIn()).rejects.toThrow('refused by onLogin');
  result = () => ({ id: 7, status: 'active' });
  expect((await signIn()).session.user.sub).toBe('alice');
});

test('a good answer to its own fetch admits the user, also where the option "fetch" has built it', async () => {
  const { mock, signIn } = await world({
    fetch: (url, init) =>
      String(url).includes('/api/') ? Promise.resolve(Response.json({})) : fetch(url, init),
    onLogin: (login) => login.fetch(mock.apiUrl),
  });
  expect((await signIn()).session.user.sub).toBe('alice');
});
