import { describe, expect, test, vi } from 'vitest';
import { guardedApis } from '../adapters/guarded-apis.js';
import { serve } from '../support/http.js';
import { clientWorld, idClaims } from '../support/world.js';

describe.each(guardedApis({ audience: 'api' }))('an API on %s, whose exchange is refused', (_name, make) => {
  async function answerTo(profile, body) {
    const lines = [];
    vi.spyOn(console, 'error').mockImplementation((line) => lines.push(String(line)));
    const { mock, client } = await clientWorld({ profile, accessTokens: 'jwt', onEvent: undefined });
    const token = await mock.sign(idClaims(mock, { aud: 'api' }), { typ: 'at+jwt' });
    mock.fail('token', { status: 400, body });
    const { url } = await serve(
      await make(client, () => client.onBehalfOf(token, { audience: 'next', apis: [] }).accessToken()),
    );
    const { status, headers } = await fetch(url, { headers: { authorization: `Bearer ${token}` } });
    return {
      status,
      challenge: headers.get('www-authenticate'),
      log: lines.filter((line) => line.startsWith('lanyard:')).join(),
    };
  }

  test.each([
    ['okta', "'subject_token' is invalid."],
    ['zitadel', 'subject_token invalid'],
  ])("by %s for the caller's token, answers 401 and logs the provider's words", async (profile, words) => {
    expect(await answerTo(profile, { error: 'invalid_request', error_description: words })).toEqual({
      status: 401,
      challenge: 'Bearer error="invalid_token"',
      log: expect.stringContaining(words),
    });
  });

  test('for its own request, answers 502', async () => {
    const body = { error: 'invalid_request', error_description: "'subject_token_type' is invalid." };
    expect(await answerTo('okta', body)).toMatchObject({ status: 502, challenge: null });
  });

  test('by Entra ID with claims, passes that challenge on', async () => {
    const claims = '{"access_token":{"capolids":{"essential":true,"values":["policy-1"]}}}';
    expect(await answerTo('entra', { error: 'interaction_required', claims })).toMatchObject({
      status: 401,
      challenge: `Bearer error="insufficient_claims", claims="${btoa(claims)}"`,
    });
  });
});
