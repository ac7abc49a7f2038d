import { expect, test } from 'vitest';
import { run } from '../support/command.js';
import { advance } from '../support/time.js';
import { failure, signedIn, startMock } from '../support/world.js';

const HYDRA =
  'The request is missing a required parameter, includes an invalid parameter value, includes a parameter more than once, or is otherwise malformed.';

const CLIENT_FAULTS = [
  [401, 'access_denied', 'Unauthorized'],
  [401, 'access_denied', undefined],
  [401, 'invalid_request', undefined],
  [401, 'invalid_token', 'Client authentication failed'],
  [400, 'invalid_request', 'client_secret is missing.'],
  [400, 'invalid_request', 'Could not determine client ID from request.'],
  [400, 'invalid_request', `${HYDRA} Client credentials missing or malformed in both header and body.`],
  [400, 'invalid_request', 'The client_assertion token has expired'],
];

async function refreshGets(status, error, error_description) {
  const { mock, auth, session, cookie } = await signedIn();
  mock.fail('token', { status, body: { error, error_description } });
  advance(3601);
  const { code } = await failure(session.accessToken());
  return [code, (await auth.getSession(cookie)) !== undefined];
}

test.each([
  ...CLIENT_FAULTS,
  [403, 'access_denied', undefined],
  [403, 'access_denied', 'Service not enabled within domain'],
  [403, 'invalid_request', 'HTTPS required'],
  [400, 'invalid_request', 'DPoP proof is missing'],
  [400, 'invalid_request', 'Missing form parameter: grant_type'],
  [400, 'invalid_request', 'Missing parameter: refresh_token'],
  [400, 'invalid_request', 'The token endpoint accepts only forms'],
  [400, 'invalid_scope', "The OAuth 2.0 Client is not allowed to request scope 'groups'."],
  [400, 'unsupported_grant_type', 'refresh_token'],
])('a refresh that gets %i %s (%s) keeps the session', async (...answer) => {
  expect(await refreshGets(...answer)).toEqual(['provider_rejected', true]);
});

test.each([
  [400, 'invalid_request', 'Refresh token is invalid or has already been claimed by another client.'],
  [400, 'invalid_request', 'Invalid refresh_token'],
  [400, 'invalid_request', `${HYDRA} Failed to refresh token because of multiple concurrent requests.`],
  [400, 'invalid_grant', 'The OAuth 2.0 Client ID from this request does not match.'],
  [403, 'access_denied', 'user is blocked'],
])('a refresh that gets %i %s (%s) ends the session', async (...answer) => {
  expect(await refreshGets(...answer)).toEqual(['login_required', false]);
});

test.each([CLIENT_FAULTS[0], CLIENT_FAULTS[4]])(
  'doctor fails on %i %s',
  async (status, error, error_description) => {
    const mock = await startMock();
    mock.fail('token', { status, body: { error, error_description } });
    const env = { OIDC_CLIENT_ID: 'shop', OIDC_CLIENT_SECRET: 'wrong' };
    expect(
      await run(process.execPath, ['dist/cli/main.js', 'doctor', mock.options.issuer], { env }),
    ).toMatchObject({
      code: 1,
      stdout: expect.stringContaining('refuses the credentials'),
    });
  },
);
