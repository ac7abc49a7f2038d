import { LanyardError } from '../../errors.js';
import { timed } from '../../events.js';
import { authorizationCode } from '../../provider/authorization.js';
import type { BrowserSealer, SignIn } from '../../session/layer.js';
import type { Session } from '../../session/session.js';
import { type ErrorPageParts, loginFailed } from '../http/error-pages.js';
import { readForm, single } from '../http/form.js';
import type { Host } from '../http/hosts.js';
import { redirect } from '../http/responses.js';
import type { Connection } from '../providers/connection.js';
import { type Directory, nameIn } from '../providers/directory.js';
import { admission } from './admission.js';
import { ATTEMPT_MS, type Attempt, type Attempts, hasExpired, type Intent } from './attempts.js';
import { relayedParameters, relayUrl } from './form-post-relay.js';
import type { LoginLinks } from './login-url.js';
import { AttemptExpired, nextStep, restartOf } from './recovery.js';
import { giveUpSilently } from './silent.js';
import { standingRequest } from './standing-request.js';
import { scopesOf, startSignIn } from './start.js';

const NO_ATTEMPT =
  'The callback failed the "state" check: this sign-in did not start in this browser, or cookies are blocked. ' +
  'Sign in again.';

interface Parts extends ErrorPageParts, Host {
  connection: Connection;
  directory: Directory;
  sealer: BrowserSealer;
  links: LoginLinks;
  attempts: Attempts;
  maxAge: number;
  sessionOf(cookieHeader: string | null | undefined): Promise<Session | undefined>;
}

/** The browser's session, where the attempt needs its scopes. */
async function sessionFor(parts: Parts, request: Request, intent: Intent): Promise<Session | undefined> {
  const session = intent.keepsScopes ? await parts.sessionOf(request.headers.get('cookie')) : undefined;
  return session?.provider === parts.connection.name ? session : undefined;
}

/** One browser has one session, so the one that it has now ends, whichever provider it is from. */
async function replaced(
  { connection, directory, cookies }: Parts,
  request: Request,
): Promise<Pick<SignIn, 'currentCookie' | 'endOther'>> {
  const cookie = cookies.session(request.headers.get('cookie'));
  const owner = cookie === undefined ? undefined : await directory.find(nameIn(cookie));
  if (!cookie || !owner) return { currentCookie: undefined };
  if (owner.name === connection.name) return { currentCookie: cookie };
  const [ours, theirs] = [connection.settings.client, owner.settings.client];
  const isSameClient = ours.issuer === theirs.issuer && ours.clientId === theirs.clientId;
  return {
    currentCookie: undefined,
    endOther: (sub) => owner.layer.replace(cookie, isSameClient ? sub : undefined),
  };
}

async function finish(
  parts: Parts,
  request: Request,
  attempt: Attempt,
  parameters: URLSearchParams,
): Promise<Response> {
  const { connection, site, cookies } = parts;
  const { name, provider, layer, settings } = connection;
  // RFC 9700, 4.4: even with no `iss`, an answer that comes to another provider's address is known for a mix-up.
  if (attempt.provider === undefined ? !connection.isOriginal : attempt.provider !== name) {
    throw new LanyardError(
      'login_failed',
      'The callback failed the "provider" check: this sign-in started at another.',
    );
  }
  const code = await authorizationCode(provider, parameters);
  if (hasExpired(attempt)) throw new AttemptExpired();
  // Whatever can fail without spending the code comes first, so that a reload can still succeed.
  if (!provider.trust.hmacKey) await provider.trust.keys.warmUp();

  const standing = standingRequest(settings, await provider.discovery.metadata());
  const scopes = scopesOf(standing.scopes, attempt, await sessionFor(parts, request, attempt));
  const cookie = await layer.signIn({
    ...attempt,
    ...(await replaced(parts, request)),
    code,
    ttlMs: ATTEMPT_MS,
    redirectUri: site.callbackUrl(name),
    scopes,
    // Entra ID refuses to redeem a code for the scopes of several APIs at once.
    firstScope: standing.apiScopes.length > 0 ? scopes.join(' ') : undefined,
    mergeUserinfo: settings.mergeUserinfo,
    admit: admission(connection, attempt, request),
  });
  const session = cookie ? [cookies.set(cookies.sessionName, cookie, parts.maxAge)] : [];
  return redirect(request.method, site.absolute(attempt.returnTo), [
    ...session,
    parts.attempts.clear(attempt),
  ]);
}

async function finishOrRestart(
  parts: Parts,
  request: Request,
  attempt: Attempt,
  parameters: URLSearchParams,
) {
  try {
    return await finish(parts, request, attempt, parameters);
  } catch (error) {
    const intent = restartOf(attempt, error, parameters);
    if (!intent) throw error;
    const response = await startSignIn(parts, request, intent, await sessionFor(parts, request, intent));
    response.headers.append('set-cookie', parts.attempts.clear(attempt));
    return response;
  }
}

export async function callback(parts: Parts, request: Request): Promise<Response> {
  const { site, connection, sealer, attempts, links } = parts;
  const { name, provider } = connection;
  const isPost = request.method === 'POST';
  const parameters = isPost
    ? await readForm(request, provider.http.timeoutMs)
    : relayedParameters(sealer, request);
  if (!(parameters instanceof URLSearchParams)) return parameters;

  const cookieHeader = request.headers.get('cookie');
  const attempt = attempts.find(cookieHeader, single(parameters, 'state'));
  const emit = attempt ? timed(provider.emit) : provider.emit;
  try {
    if (attempt) return await finishOrRestart(parts, request, attempt, parameters);
    if (isPost) return redirect('POST', relayUrl(site.callbackUrl(name), sealer, parameters));
    // The back button, or a reload: the attempt is used up and its user is signed in.
    if (await parts.sessionOf(cookieHeader)) return redirect('GET', site.absolute(site.home));
    throw new LanyardError('login_failed', NO_ATTEMPT);
  } catch (error) {
    if (attempt?.silent)
      return giveUpSilently(site, emit, error, attempt.returnTo, [attempts.clear(attempt)]);
    return loginFailed({ ...parts, emit }, request, error, nextStep(links, site, connection, attempt, error));
  }
}
