import { debug } from '../../debug.js';
import { LanyardError } from '../../errors.js';
import { authorizationUrl, OFFLINE_ACCESS } from '../../provider/authorization.js';
import type { Session } from '../../session/session.js';
import { digest, randomId } from '../../support/random.js';
import { isObject } from '../../support/schema.js';
import { parseJson } from '../../transport/body.js';
import { asList } from '../../transport/spelling.js';
import { redirect } from '../http/responses.js';
import type { Site } from '../http/site.js';
import type { Connection } from '../providers/connection.js';
import { isFrom } from '../providers/directory.js';
import type { Attempts, Intent } from './attempts.js';
import { defaultAuthorizationRequest } from './default-request.js';
import { withPlainPrompt } from './intent.js';
import type { SwitchParts } from './switching.js';

export interface StartParts {
  site: Site;
  attempts: Attempts;
  connection: Pick<Connection, 'name' | 'settings' | 'apis' | 'provider'>;
}

/**
 * The browser's session. If it is from another provider than this sign-in's, a failure to read it is ignored: one
 * provider's outage must not block a sign-in at another.
 */
export async function sessionFor(
  { directory, cookies, sessionOf }: SwitchParts,
  cookieHeader: string | null,
  provider: string | undefined,
): Promise<Session | undefined> {
  const cookie = cookies.session(cookieHeader);
  const isOthers = cookie && provider !== undefined && !isFrom(directory, cookie, provider);
  return isOthers ? sessionOf(cookieHeader).catch(() => undefined) : sessionOf(cookieHeader);
}

/** The scopes that an attempt asks for. `session` is the browser's, if it is from the same provider. */
export function scopesOf(
  defaults: string[],
  { scopes = [], keepsScopes }: Intent,
  session: Session | undefined,
): string[] {
  return [...new Set([...defaults, ...((keepsScopes && session?.scopes) || []), ...scopes])];
}

/** Two values of the `claims` parameter as one (OpenID Connect Core 5.5). Where they clash, the app's own stands. */
function bothClaims(own: string | undefined, challenge: string): string {
  const fieldsOf = (value: unknown) => (isObject(value) ? value : {});
  const [ours, theirs] = [fieldsOf(parseJson(own ?? '')), fieldsOf(parseJson(challenge))];
  const members = Object.keys({ ...theirs, ...ours });
  return JSON.stringify(
    Object.fromEntries(members.map((name) => [name, { ...fieldsOf(theirs[name]), ...fieldsOf(ours[name]) }])),
  );
}

/** Sends the browser to the provider, with a new attempt. */
export async function startSignIn(
  parts: StartParts,
  request: Request,
  wanted: Intent,
  session: Session | undefined,
): Promise<Response> {
  const { site, attempts, connection } = parts;
  const { name, settings, provider } = connection;
  const metadata = await provider.discovery.metadata();
  const listed = asList(metadata.prompt_values_supported);
  const intent = (listed && withPlainPrompt(wanted, (value) => !listed.includes(value))) ?? wanted;
  const attempt = {
    ...intent,
    state: randomId(),
    nonce: randomId(),
    verifier: randomId(),
    startedAt: Date.now(),
  };

  const defaults = await defaultAuthorizationRequest(connection);
  const { signInScopes, offlineAccessWarning } = await provider.profile();
  const scopes = signInScopes(scopesOf([...defaults.scopes, ...defaults.apiScopes], intent, session));
  if (offlineAccessWarning && scopes.includes(OFFLINE_ACCESS))
    provider.warnOnce('offline_access', offlineAccessWarning);
  const { nonce, verifier, maxAge, acr, silent } = attempt;
  const parameters = new URLSearchParams({
    ...defaults.params,
    ...intent.params,
    ...(intent.challenge && { claims: bothClaims(defaults.params.claims, intent.challenge) }),
    ...(silent && { prompt: 'none' }),
    ...(maxAge !== undefined && { max_age: String(maxAge) }),
    ...(acr && { acr_values: acr.join(' ') }),
    response_type: 'code',
    redirect_uri: site.callbackUrl(name),
    scope: scopes.join(' '),
    state: attempts.stateParameter(attempt),
    nonce,
    code_challenge: digest(verifier),
    code_challenge_method: 'S256',
  });
  for (const resource of defaults.resources)
    if (!parameters.has('resource', resource)) parameters.append('resource', resource);
  debug?.(
    `sign-in: asking for "${scopes.join(' ')}", with the redirect_uri ${site.callbackUrl(name)}, and ${[...parameters.keys()].join(', ')}`,
  );
  try {
    const url = await authorizationUrl(provider, parameters, settings.par);
    return redirect(request.method, url.href, attempts.add(request.headers.get('cookie'), attempt));
  } catch (error) {
    // A pushed request is refused here, where any other is refused at the callback.
    const plainer = refusesPrompt(error) && withPlainPrompt(intent);
    if (plainer) return startSignIn(parts, request, plainer, session);
    throw error;
  }
}

/** Providers have no code of their own for a `prompt` that they do not know. */
export function refusesPrompt(error: unknown): boolean {
  const code = error instanceof LanyardError ? error.providerError : undefined;
  return /^(invalid_request|account_selection_required|unsupported_.*|.*prompt.*)$/.test(code ?? '');
}
