import { authorizationUrl } from '../client/front-channel.js';
import { isKeycloak, OFFLINE_ACCESS, OFFLINE_ACCESS_ON_KEYCLOAK } from '../discovery/vendors.js';
import { digest, randomId } from '../tokens/random.js';
import { asNumber, asWords } from '../transport/spelling.js';
import type { App } from './app.js';
import type { Attempt } from './attempts.js';
import { loginFailed } from './failure.js';
import { type Demands, demandsIn, isPrefetch, loginRequired } from './guard.js';
import { redirect } from './responses.js';
import { standingRequest } from './scopes.js';

function newAttempt({ settings }: App, returnTo: string, demands: Demands): Attempt {
  const { max_age, acr_values } = settings.authorizationParams;
  const maxAges = [demands.maxAge, asNumber(max_age)].filter((age) => age !== undefined);
  // Classes have no known order, so a route that names none of the app's is taken to ask for more.
  const appWide = asWords(acr_values);
  const shared = demands.acr?.filter((wanted) => appWide?.includes(wanted));
  const acr = shared?.length ? shared : (demands.acr ?? appWide);
  return {
    state: randomId(),
    nonce: randomId(),
    verifier: randomId(),
    returnTo,
    startedAt: Date.now(),
    maxAge: maxAges.length > 0 ? Math.min(...maxAges) : undefined,
    acr: acr?.length ? acr : undefined,
  };
}

async function parametersFor(
  { settings, site, provider }: App,
  { state, nonce, verifier, maxAge, acr }: Attempt,
) {
  const metadata = await provider.discovery.metadata();
  const { scopes, params } = standingRequest(settings, metadata);
  if (scopes.includes(OFFLINE_ACCESS) && isKeycloak(metadata)) {
    provider.warnOnce('offline_access', OFFLINE_ACCESS_ON_KEYCLOAK);
  }
  return {
    ...params,
    ...(settings.audience.length > 0 && { audience: settings.audience.join(' ') }),
    ...(maxAge !== undefined && { max_age: String(maxAge) }),
    ...(acr && { acr_values: acr.join(' ') }),
    response_type: 'code',
    redirect_uri: site.url('callback'),
    scope: scopes.join(' '),
    state,
    nonce,
    code_challenge: digest(verifier),
    code_challenge_method: 'S256',
  };
}

export async function login(app: App, request: Request): Promise<Response> {
  // An error status makes the browser throw the prefetch away, and ask again on a real click.
  if (isPrefetch((name) => request.headers.get(name))) return loginRequired(app.site.url('login'));
  const query = new URL(request.url).searchParams;
  const attempt = newAttempt(app, app.site.returnPath(query.get('returnTo')), demandsIn(app, query));
  try {
    const url = await authorizationUrl(app.provider, await parametersFor(app, attempt), app.settings.par);
    return redirect(request.method, url.href, app.attempts.add(request.headers.get('cookie'), attempt));
  } catch (error) {
    return loginFailed(app, request, error, attempt.returnTo);
  }
}
