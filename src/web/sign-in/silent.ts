import { LanyardError } from '../../errors.js';
import type { Emit } from '../../events.js';
import type { Flag } from '../http/cookies.js';
import type { Host } from '../http/hosts.js';
import { redirect } from '../http/responses.js';
import type { Site } from '../http/site.js';

/** After a silent sign-in or a logout, no silent attempt is made in that browser for this long. */
export const COOLDOWN_SECONDS = 10 * 60;

export const silentCooldown = ({ site, cookies }: Host): Flag =>
  cookies.loginFlag('quiet', site.path('login'));

/** A silent sign-in that fails ends where it was going, anonymous. Only a fault of the app's set-up is reported. */
export function giveUpSilently(
  site: Site,
  emit: Emit,
  error: unknown,
  returnTo: string,
  cookies: string[],
): Response {
  if (!(error instanceof LanyardError)) throw error;
  if (!error.providerError?.endsWith('_required')) emit({ type: 'login_failed', error });
  return redirect('GET', site.absolute(returnTo), cookies);
}
