import assert from 'node:assert/strict';
import type { MockIssuer } from 'lanyard-oidc/testing';

/** Presses the demo's buttons over HTTP, and throws if a step does not go as it says. */
export async function tour(baseUrl: string, mock: MockIssuer): Promise<void> {
  let cookie = '';
  let steps = 0;
  const step = (title: string) => console.log(`\n${++steps}. ${title}`);
  const post = (path: string) =>
    fetch(baseUrl + path, { method: 'POST', headers: { cookie, origin: baseUrl }, redirect: 'manual' });
  const press = async (action: string, expected: RegExp, expectedRefreshes: number) => {
    const { message, refreshes } = (await (await post(`/actions/${action}`)).json()) as {
      message: string;
      refreshes: number;
    };
    console.log(`   ${message} (refreshes: ${refreshes})`);
    assert.match(message, expected);
    assert.equal(refreshes, expectedRefreshes);
  };
  const expectSignedOut = async () => {
    const { status } = await post('/actions/call');
    console.log(`   The old cookie now gets ${status}.`);
    assert.equal(status, 401);
  };

  step('Sign in');
  cookie = await mock.signIn(`${baseUrl}/auth/login`);
  step('Call the API');
  await press('call', /answered/, 0);
  step('Kill the access token, and call again');
  await press('kill', /dead/, 0);
  await press('call', /answered/, 1);
  step('Kill it again, and make 50 calls at once');
  await press('kill', /dead/, 0);
  await press('stampede', /^50 of 50/, 1);
  step('Sign out');
  await post('/auth/logout');
  await expectSignedOut();
  step('Sign in again, and sign out at the provider');
  cookie = await mock.signIn(`${baseUrl}/auth/login`);
  await mock.signOut();
  await expectSignedOut();

  assert.equal(mock.calls.reuse, 0);
  console.log(`\nDone. The provider saw ${mock.calls.refresh} refreshes, and no token twice.`);
}
