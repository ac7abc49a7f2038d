import { LanyardError } from '../errors.js';
import { explainNotFound, isProxyPage, providerFailure } from '../provider/failures.js';
import type { Provider } from '../provider/provider.js';
import { isObject } from '../support/schema.js';
import { isOutageStatus, outage, PROVIDER } from '../transport/http.js';
import { asText } from '../transport/spelling.js';
import { type Claims, normaliseClaims, type UserClaims } from '../verify/claims.js';
import { toCall } from './call.js';
import { retryingFetch, type Send } from './retrying-fetch.js';
import type { TokenSource } from './token-source.js';

/** OpenID Connect Core 5.3. The answer counts only if it is about `sub`. */
export async function fetchUserinfo(
  provider: Provider,
  source: TokenSource,
  sub: string,
): Promise<UserClaims> {
  const { http, discovery } = provider;
  const url = await discovery.endpoint('userinfo_endpoint');
  const send: Send = (target, init) => http.send(PROVIDER, target, init, http.timeoutMs);
  const response = await retryingFetch(send, source, await toCall(url, { redirect: 'manual' }));
  const answer = await http.read(PROVIDER, url, response, http.timeoutMs);
  const { status, json } = answer;

  if (status === 404) throw explainNotFound(providerFailure(answer), provider.settings.notFoundHint);
  if (status >= 400 && !isOutageStatus(status) && !isProxyPage(answer)) {
    const code = status === 403 ? 'insufficient_scope' : 'provider_rejected';
    const cause =
      status === 403 ? 'Check "scopes".' : 'The user may be suspended, or the token is for another audience.';
    throw new LanyardError(code, `The provider refused userinfo with HTTP ${status}. ${cause}`, {
      upstreamStatus: status,
    });
  }
  if (answer.ok && answer.headers.get('content-type')?.includes('application/jwt')) {
    throw new LanyardError(
      'invalid_response',
      'Userinfo came as a JWT. Turn off signed userinfo at the provider.',
    );
  }
  if (!answer.ok || json === undefined) throw outage(answer, answer.ok ? ' without usable JSON' : '');
  if (!isObject(json) || asText(json.sub) !== sub) {
    throw new LanyardError('invalid_response', 'Userinfo failed the "sub" check: it is not about this user.');
  }
  return normaliseClaims({ ...json, sub }) as Claims & UserClaims;
}
