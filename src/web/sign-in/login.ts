import { isKeycloak, OFFLINE_ACCESS, OFFLINE_ACCESS_ON_KEYCLOAK } from '../../discovery/vendors.js';
import { authorizationUrl } from '../../provider/authorization.js';
import type { Provider } from '../../provider/provider.js';
import type { BrowserSealer } from '../../session/layer.js';
import { digest, randomId } from '../../support/random.js';
import { asNumber, asWords } from '../../transport/spelling.js';
import { type ErrorPageParts, loginFailed } from '../http/error-pages.js';
import { redirect } from '../http/responses.js';
import { isPrefetch } from '../http/visit.js';
import type { Attempt, Attempts } from './attempts.js';
import { type Demands, demandsIn, loginRequired } from './login-url.js';
import { type StandingSettings, standingRequest } from './standing-request.js';

interface Parts extends ErrorPageParts {
  provider: Provider;
  settings: StandingSettings & { audience: string[]; par: boolean };
  sealer: BrowserSealer;
  attempts: Attempts;
}

function newAttempt({ settings }: Parts, returnTo: string, demands: Demands): Attempt {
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
  { settings, site, provider }: Parts,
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

export async function login(parts: Parts, request: Request): Promise<Response> {
  // An error status makes the browser throw the prefetch away, and ask again on a real click.
  if (isPrefetch((name) => request.headers.get(name))) return loginRequired(parts.site.url('login'));
  const query = new URL(request.url).searchParams;
  const attempt = newAttempt(
    parts,
    parts.site.returnPath(query.get('returnTo')),
    demandsIn(parts.sealer, query),
  );
  try {
    const url = await authorizationUrl(
      parts.provider,
      await parametersFor(parts, attempt),
      parts.settings.par,
    );
    return redirect(request.method, url.href, parts.attempts.add(request.headers.get('cookie'), attempt));
  } catch (error) {
    return loginFailed(parts, request, error, attempt.returnTo);
  }
}
