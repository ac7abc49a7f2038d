import { authorizationCode } from '../client/front-channel.js';
import { LanyardError } from '../errors.js';
import { redeemOnce } from '../session/once.js';
import { completeSignIn, type SignIn } from '../session/sign-in.js';
import type { App } from './app.js';
import { ATTEMPT_MS, type Attempt } from './attempts.js';
import { loginFailed } from './failure.js';
import { readForm, single } from './form.js';
import { relayedParameters, relayUrl } from './relay.js';
import { redirect } from './responses.js';
import { standingRequest } from './scopes.js';

const NO_ATTEMPT =
  'The callback failed the "state" check: this sign-in did not start in this browser, or took more than ' +
  '10 minutes, or cookies are blocked. Sign in again.';

const NO_REFRESH_TOKEN =
  'The provider gave no refresh token, so API calls will stop when the access token expires. Set refreshTokens: true. ' +
  'Some providers also need authorizationParams: { prompt: "consent" }, as Google does beside the access_type that it adds.';

function admission({ settings, provider }: App, request: Request): SignIn['admit'] {
  const refuse = (cause?: unknown) =>
    new LanyardError('login_failed', 'This account may not sign in here (refused by onLogin).', { cause });
  return async (user, { scopes, refreshToken }) => {
    let verdict: unknown;
    try {
      verdict = await settings.onLogin?.({ user, scopes: [...scopes], request });
    } catch (error) {
      throw error instanceof LanyardError ? error : refuse(error);
    }
    if (verdict !== undefined && !verdict) throw refuse();
    const wantsRefresh =
      settings.refreshTokens ||
      settings.apis.length > 0 ||
      settings.scopes.includes('offline_access') ||
      settings.authorizationParams.access_type;
    if (wantsRefresh && !refreshToken) {
      provider.emit({ type: 'warning', code: 'no_refresh_token', message: NO_REFRESH_TOKEN });
    }
  };
}

async function finish(
  app: App,
  request: Request,
  attempt: Attempt,
  parameters: URLSearchParams,
): Promise<Response> {
  const { provider, parts, settings, site, cookies } = app;
  const code = await authorizationCode(provider, parameters);
  // Whatever can fail without spending the code comes first, so that a reload can still succeed.
  if (!provider.trust.hmacKey) await provider.trust.keys.warmUp();

  const { scopes } = standingRequest(settings, await provider.discovery.metadata());
  const cookie = await redeemOnce(parts, { state: attempt.state, code, ttlMs: ATTEMPT_MS }, () =>
    completeSignIn(parts, {
      ...attempt,
      code,
      redirectUri: site.url('callback'),
      scopes,
      mergeUserinfo: settings.mergeUserinfo,
      currentCookie: cookies.session(request.headers.get('cookie')),
      admit: admission(app, request),
    }),
  );
  const session = cookie ? [cookies.set(cookies.sessionName, cookie, settings.session.maxAge)] : [];
  return redirect(request.method, site.origin + attempt.returnTo, [...session, app.attempts.clear(attempt)]);
}

export async function callback(app: App, request: Request): Promise<Response> {
  const { site, provider } = app;
  const isPost = request.method === 'POST';
  const parameters = isPost
    ? await readForm(request, provider.http.timeoutMs)
    : relayedParameters(app, request);
  if (!(parameters instanceof URLSearchParams)) return parameters;

  const cookieHeader = request.headers.get('cookie');
  const attempt = app.attempts.find(cookieHeader, single(parameters, 'state'));
  try {
    if (attempt) return await finish(app, request, attempt, parameters);
    if (isPost) return redirect('POST', relayUrl(app, parameters));
    // The back button, or a reload: the attempt is used up and its user is signed in.
    if (await app.sessionOf(cookieHeader)) return redirect('GET', site.origin + site.home);
    throw new LanyardError('login_failed', NO_ATTEMPT);
  } catch (error) {
    return loginFailed(app, request, error, attempt?.returnTo ?? site.home);
  }
}
