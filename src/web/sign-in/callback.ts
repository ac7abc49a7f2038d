import { LanyardError } from '../../errors.js';
import { timed } from '../../events.js';
import { authorizationCode } from '../../provider/authorization.js';
import type { Provider } from '../../provider/provider.js';
import type { BrowserSealer, SessionLayer } from '../../session/layer.js';
import type { Session } from '../../session/session.js';
import type { Cookies } from '../http/cookies.js';
import { type ErrorPageParts, loginFailed } from '../http/error-pages.js';
import { readForm, single } from '../http/form.js';
import { redirect } from '../http/responses.js';
import { type AdmissionSettings, admission } from './admission.js';
import { ATTEMPT_MS, type Attempt, type Attempts } from './attempts.js';
import { relayedParameters, relayUrl } from './form-post-relay.js';
import { standingRequest } from './standing-request.js';

const NO_ATTEMPT =
  'The callback failed the "state" check: this sign-in did not start in this browser, or took more than ' +
  '10 minutes, or cookies are blocked. Sign in again.';

interface Parts extends ErrorPageParts {
  provider: Provider;
  settings: AdmissionSettings & { mergeUserinfo: boolean; session: { maxAge: number } };
  layer: Pick<SessionLayer, 'signIn'>;
  sealer: BrowserSealer;
  cookies: Cookies;
  attempts: Attempts;
  sessionOf(cookieHeader: string | null): Promise<Session | undefined>;
}

async function finish(
  parts: Parts,
  request: Request,
  attempt: Attempt,
  parameters: URLSearchParams,
): Promise<Response> {
  const { provider, layer, settings, site, cookies } = parts;
  const code = await authorizationCode(provider, parameters);
  // Whatever can fail without spending the code comes first, so that a reload can still succeed.
  if (!provider.trust.hmacKey) await provider.trust.keys.warmUp();

  const { scopes } = standingRequest(settings, await provider.discovery.metadata());
  const cookie = await layer.signIn({
    ...attempt,
    code,
    ttlMs: ATTEMPT_MS,
    redirectUri: site.url('callback'),
    scopes,
    mergeUserinfo: settings.mergeUserinfo,
    currentCookie: cookies.session(request.headers.get('cookie')),
    admit: admission(settings, provider.emit, request),
  });
  const session = cookie ? [cookies.set(cookies.sessionName, cookie, settings.session.maxAge)] : [];
  return redirect(request.method, site.origin + attempt.returnTo, [
    ...session,
    parts.attempts.clear(attempt),
  ]);
}

export async function callback(parts: Parts, request: Request): Promise<Response> {
  const { site, provider, sealer } = parts;
  const isPost = request.method === 'POST';
  const parameters = isPost
    ? await readForm(request, provider.http.timeoutMs)
    : relayedParameters(sealer, request);
  if (!(parameters instanceof URLSearchParams)) return parameters;

  const cookieHeader = request.headers.get('cookie');
  const attempt = parts.attempts.find(cookieHeader, single(parameters, 'state'));
  const emit = attempt ? timed(parts.emit) : parts.emit;
  try {
    if (attempt) return await finish(parts, request, attempt, parameters);
    if (isPost) return redirect('POST', relayUrl(site, sealer, parameters));
    // The back button, or a reload: the attempt is used up and its user is signed in.
    if (await parts.sessionOf(cookieHeader)) return redirect('GET', site.origin + site.home);
    throw new LanyardError('login_failed', NO_ATTEMPT);
  } catch (error) {
    return loginFailed({ ...parts, emit }, request, error, attempt?.returnTo ?? site.home);
  }
}
