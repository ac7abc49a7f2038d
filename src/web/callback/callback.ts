/**
 * The second half of a sign-in: the provider's redirect back. This file matches it with the attempt in the browser's
 * cookie, has `session/sign-in/` redeem the code, and sets the session cookie. `admission.ts` runs `onLogin`,
 * `form-post-relay.ts` turns a posted answer into a GET, and `recovery.ts` decides what follows a failure.
 */

import { LanyardError } from '../../errors.js';
import { timed } from '../../events.js';
import { authorizationCode } from '../../provider/authorization.js';
import type { SignIn } from '../../session/layer.js';
import type { Session } from '../../session/session.js';
import { type ErrorPageParts, loginFailed } from '../http/error-pages.js';
import { readForm, single } from '../http/form.js';
import { noSuchProvider, redirect } from '../http/responses.js';
import { type Connection, isSameClient } from '../providers/connection.js';
import { isFrom, nameIn } from '../providers/directory.js';
import type { LogoutDelivery } from '../providers/logout-delivery.js';
import { ATTEMPT_MS, type Attempt, type Attempts, hasExpired, type Intent } from '../sign-in/attempts.js';
import { defaultAuthorizationRequest } from '../sign-in/default-request.js';
import type { LoginLinks } from '../sign-in/login-url.js';
import { giveUpSilently } from '../sign-in/silent.js';
import { scopesOf, sessionFor, startSignIn } from '../sign-in/start.js';
import { confirmSwitch, type SwitchParts, sessionTag, wouldSwitch } from '../sign-in/switching.js';
import { admission } from './admission.js';
import { relayedParameters, relayUrl } from './form-post-relay.js';
import { AttemptExpired, nextStep, restartOf } from './recovery.js';

const NO_ATTEMPT =
  'The callback failed the "state" check: this sign-in did not start in this browser, or cookies are blocked. ' +
  'Sign in again.';

interface Parts extends ErrorPageParts, SwitchParts {
  connection: Connection;
  delivery: LogoutDelivery;
  links: LoginLinks;
  attempts: Attempts;
  maxAge: number;
  timeoutMs: number;
}

/** The browser's session, where the attempt needs its scopes. */
async function sessionToExtend(parts: Parts, request: Request, intent: Intent): Promise<Session | undefined> {
  const { name } = parts.connection;
  const session = intent.keepsScopes
    ? await sessionFor(parts, request.headers.get('cookie'), name)
    : undefined;
  return session?.provider === name ? session : undefined;
}

const replacingFor = (next: Connection, sub: string) => (owner: Connection, cookie: string) =>
  owner.layer.replace(cookie, isSameClient(owner, next) ? sub : undefined);

/** One browser has one session, so the one that it has now ends, whichever provider it is from. */
function replaced(
  { connection, directory, delivery, cookies }: Parts,
  request: Request,
): Pick<SignIn, 'currentCookie' | 'endOther'> {
  const cookie = cookies.session(request.headers.get('cookie'));
  if (!cookie || isFrom(directory, cookie, connection.name)) return { currentCookie: cookie };
  // That provider's failure is no reason to fail this sign-in. It has been reported, and the ending is held.
  const endOther = (sub: string) =>
    delivery
      .send(nameIn(cookie), { kind: 'cookie', text: cookie }, replacingFor(connection, sub))
      .catch((error: unknown) => (error instanceof LanyardError ? undefined : Promise.reject(error)));
  return { currentCookie: undefined, endOther };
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
  // The browser may have got a session from another provider since this attempt began, and a hostile provider could
  // delay its answer until then. The user has not agreed to end that session, so ask.
  const mayReplace = attempt.mayReplace === undefined || attempt.mayReplace === sessionTag(parts, request);
  if (!mayReplace && (await wouldSwitch(parts, request, name))) {
    const { returnTo, silent } = attempt;
    if (silent) return redirect(request.method, site.absolute(returnTo), [parts.attempts.clear(attempt)]);
    return confirmSwitch(parts, request, name, parts.links.url(returnTo, { provider: name }));
  }
  // Whatever can fail without spending the code comes first, so that a reload can still succeed.
  if (!provider.trust.hmacKey) await provider.trust.keys.warmUp();

  const defaults = await defaultAuthorizationRequest(connection);
  const scopes = scopesOf(defaults.scopes, attempt, await sessionToExtend(parts, request, attempt));
  const cookie = await layer.signIn({
    ...attempt,
    ...replaced(parts, request),
    code,
    ttlMs: ATTEMPT_MS,
    redirectUri: site.callbackUrl(name),
    host: site.boundHost,
    scopes,
    // Entra ID refuses to redeem a code for the scopes of several APIs at once.
    firstScope: defaults.apiScopes.length > 0 ? scopes.join(' ') : undefined,
    mergeUserinfo: settings.mergeUserinfo,
    admit: admission(connection, attempt, site.publicRequest(request)),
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
    const intent = await restartOf(parts.connection, attempt, error, parameters);
    if (!intent) throw error;
    const response = await startSignIn(parts, request, intent, await sessionToExtend(parts, request, intent));
    response.headers.append('set-cookie', parts.attempts.clear(attempt));
    return response;
  }
}

async function serve(parts: Parts, request: Request, parameters: URLSearchParams): Promise<Response> {
  const { site, connection, sealer, attempts, links } = parts;
  const { name, provider } = connection;
  const isPost = request.method === 'POST';
  const cookieHeader = request.headers.get('cookie');
  const state = single(parameters, 'state');
  const attempt = attempts.find(cookieHeader, state);
  const emit = attempt ? timed(provider.emit) : provider.emit;
  try {
    if (attempt) return await finishOrRestart(parts, request, attempt, parameters);
    if (isPost) {
      const relay = relayUrl(site.callbackUrl(name), sealer, parameters);
      if (relay) return redirect('POST', relay);
      throw new LanyardError('login_failed', "The provider's answer is larger than 5 KiB.");
    }
    const returnTo = attempts.silentReturnTo(state);
    if (returnTo) return redirect('GET', site.absolute(returnTo));
    // The back button, or a reload: the attempt is used up and its user is signed in.
    if (await parts.sessionOf(cookieHeader)) return redirect('GET', site.absolute(site.home));
    throw new LanyardError('login_failed', NO_ATTEMPT);
  } catch (error) {
    if (attempt?.silent)
      return giveUpSilently(site, emit, error, attempt.returnTo, [attempts.clear(attempt)]);
    return loginFailed(
      { ...parts, emit },
      request,
      error,
      nextStep(links, site, connection, attempt, error),
      attempt?.returnTo,
    );
  }
}

export async function callback(
  parts: Omit<Parts, 'connection'>,
  request: Request,
  name: string | undefined,
): Promise<Response> {
  const { directory, attempts, sealer, site, timeoutMs } = parts;
  const parameters =
    request.method === 'POST' ? await readForm(request, timeoutMs) : relayedParameters(sealer, request);
  if (!(parameters instanceof URLSearchParams)) return parameters;
  const found = await (async () => directory.find(name))().catch((error: unknown) => ({ error }));
  if (found && !('error' in found)) return serve({ ...parts, connection: found }, request, parameters);

  const state = single(parameters, 'state');
  const silentReturnTo = attempts.silentReturnTo(state);
  if (silentReturnTo) return redirect(request.method, site.absolute(silentReturnTo));
  if (!found) return noSuchProvider();
  const returnTo = attempts.find(request.headers.get('cookie'), state)?.returnTo;
  // The code is not spent, so the same answer can be brought again.
  const url = relayUrl(site.callbackUrl(name), sealer, parameters) ?? site.absolute(returnTo ?? site.home);
  return loginFailed(parts, request, found.error, { url, text: 'Try again' }, returnTo);
}
