import { LanyardError } from '../errors.js';
import { isProxyPage, lookupFailure, oauthError, refusesToken } from '../provider/failures.js';
import type { Provider } from '../provider/provider.js';
import { isObject } from '../support/schema.js';
import { type Answer, isOutageStatus, outage, PROVIDER, retryIfReset } from '../transport/http.js';
import { asText } from '../transport/spelling.js';
import { applySchema, type Claims, normaliseClaims, type UserClaims } from '../verify/claims.js';
import { verifyUserinfo } from '../verify/userinfo.js';
import { toCall } from './call.js';
import { isUnauthorized, type RefusesToken, retryingFetch, type Send } from './retrying-fetch.js';
import type { TokenSource } from './token-source.js';

const lacksScope = (answer: Answer) =>
  `${answer.headers.get('www-authenticate')} ${oauthError(answer)}`.includes('insufficient_scope');

/** Salesforce and Zitadel answer a dead token with 403. One that names a missing scope, or comes from a proxy, says no such thing. */
const mayBeAboutToken = (answer: Answer) =>
  answer.status === 403 && !isProxyPage(answer) && !lacksScope(answer);

async function ask(provider: Provider, source: TokenSource): Promise<Answer> {
  const { http, discovery } = provider;
  const url = await discovery.endpoint('userinfo_endpoint');
  // `refuses` needs the body but is given only the response, so each body is read at once and kept here.
  const answers = new WeakMap<Response, Answer>();
  const answerOf = (response: Response) => answers.get(response) as Answer;
  const send: Send = (target, init) =>
    retryIfReset(async () => {
      const response = await http.send(PROVIDER, target, init, http.timeoutMs);
      const answer = await http.read(PROVIDER, url, response, http.timeoutMs, init);
      const isRefusal = refusesToken(answer, await provider.profile());
      answers.set(response, isRefusal ? { ...answer, ok: false, status: 401, text: '' } : answer);
      return response;
    });
  const refuses: RefusesToken = (response) => {
    const answer = answerOf(response);
    return isUnauthorized({ ...answer, body: null }) || mayBeAboutToken(answer);
  };
  return answerOf(await retryingFetch(send, source, await toCall(url, { redirect: 'manual' }), { refuses }));
}

/** OpenID Connect Core 5.3. The answer counts only if it is about `sub`, where that is known. */
export async function fetchUserinfo(
  provider: Provider,
  source: TokenSource,
  sub: string | undefined,
): Promise<UserClaims> {
  const answer = await ask(provider, source);
  const { status } = answer;

  if (status === 404) throw lookupFailure(answer, await provider.profile());
  if (status >= 400 && !isOutageStatus(status) && !isProxyPage(answer)) {
    const code = status === 403 ? 'insufficient_scope' : 'provider_rejected';
    const cause =
      status === 403 ? 'Check "scopes".' : 'The user may be suspended, or the token is for another audience.';
    throw new LanyardError(code, `The provider refused userinfo with HTTP ${status}. ${cause}`, {
      upstreamStatus: status,
      providerError: lacksScope(answer) ? 'insufficient_scope' : oauthError(answer),
      providerMessage: answer.providerMessage,
    });
  }
  const isSigned = answer.ok && /^application\/jwt/i.test(answer.headers.get('content-type') ?? '');
  const json = isSigned
    ? await verifyUserinfo(provider.trust, answer.text.trim(), sub !== undefined)
    : answer.json;
  if (!answer.ok || json === undefined) throw outage(answer, answer.ok ? ' without usable JSON' : '');
  const named = isObject(json) ? asText(json.sub) : undefined;
  if (!named || named !== (sub ?? named)) {
    throw new LanyardError('invalid_response', 'Userinfo failed the "sub" check: it is not about this user.');
  }
  return normaliseClaims({ ...json, sub: named }) as Claims & UserClaims;
}

/** Userinfo as the app gets it: checked against `userinfoClaims`. */
export async function typedUserinfo(
  provider: Provider,
  source: TokenSource,
  sub: string | undefined,
): Promise<UserClaims> {
  const refuse = (problems: string) =>
    new LanyardError('invalid_response', `Userinfo does not fit "userinfoClaims" at ${problems}.`);
  return applySchema(provider.settings.userinfoClaims, await fetchUserinfo(provider, source, sub), refuse);
}
