import { hasCode, LanyardError } from '../../errors.js';
import type { Link } from '../http/responses.js';
import type { Site } from '../http/site.js';
import type { Connection } from '../providers/connection.js';
import type { Attempt, Intent } from '../sign-in/attempts.js';
import { withPlainPrompt } from '../sign-in/intent.js';
import type { LoginLinks, SealedLink } from '../sign-in/login-url.js';
import { refusesPrompt } from '../sign-in/start.js';
import { isAboutAccount } from './admission.js';

/**
 * What a new attempt should ask for, if this failure can be cured without an error page: a `prompt` that the provider
 * does not know, or a form that was left open for too long.
 */
export async function restartOf(
  { provider }: Connection,
  attempt: Attempt,
  error: unknown,
  parameters: URLSearchParams,
): Promise<Intent | undefined> {
  if (attempt.silent || !(error instanceof LanyardError)) return undefined;
  // This cannot loop: the new attempt has `prompt=login`, which `withPlainPrompt` does not replace.
  if (parameters.has('error') && refusesPrompt(error)) return withPlainPrompt(attempt);
  if (attempt.isRestart) return undefined;
  const isFormExpired =
    error.providerError === 'temporarily_unavailable' &&
    (await provider.profile()).expiredFormErrors.includes(parameters.get('error_description') ?? '');
  if (isFormExpired) return { ...attempt, isRestart: true };
  if (!(error instanceof AttemptExpired)) return undefined;
  // The user has just chosen or created an account, and must not be asked to do so again.
  const { prompt, screen_hint: _screen, ...params } = attempt.params ?? {};
  if (prompt?.includes('consent')) params.prompt = 'consent';
  return { ...attempt, params, isRestart: true };
}

export class AttemptExpired extends LanyardError {
  constructor() {
    super('login_failed', 'This sign-in took more than 10 minutes. Sign in again.');
  }
}

/** The link on the error page. */
export function nextStep(
  links: LoginLinks,
  site: Site,
  connection: Pick<Connection, 'name' | 'settings'>,
  attempt: Attempt | undefined,
  error: unknown,
): Link {
  const { name: provider, settings } = connection;
  const returnTo = attempt?.returnTo ?? site.home;
  if (isAboutAccount(error))
    return links.anotherAccount(returnTo, provider, settings.authorizationParams.prompt);
  const tryAgain = (link: SealedLink) => ({
    url: links.url(returnTo === site.home ? undefined : returnTo, link),
    text: 'Try again',
  });
  // What the provider has refused is not asked for again.
  if (!attempt || hasCode(error, 'login_failed')) return tryAgain({ provider });
  // A step-up goes back to its page, whose guard makes a new link for the session that the browser has then.
  if (attempt.keepsScopes && !attempt.scopes) return { url: site.absolute(returnTo), text: 'Try again' };
  // The options' own values are left out. Sealed into a link, they would outlive a change of the options.
  const strength = Object.entries({
    max_age: attempt.maxAge?.toString(),
    acr_values: attempt.acr?.join(' '),
  }).filter(
    (entry): entry is [string, string] =>
      entry[1] !== undefined && entry[1] !== settings.authorizationParams[entry[0]],
  );
  return tryAgain({
    provider,
    params: { ...attempt.params, ...Object.fromEntries(strength) },
    scopes: attempt.scopes,
  });
}
