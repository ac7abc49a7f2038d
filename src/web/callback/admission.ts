import { forOperator, LanyardError } from '../../errors.js';
import type { SignIn } from '../../session/layer.js';
import { digest } from '../../support/random.js';
import type { Connection } from '../providers/connection.js';
import { admits, asFetched, isHandlersRefusal } from '../providers/login-verdict.js';
import type { Attempt } from '../sign-in/attempts.js';
import { warnOfNoRefreshToken } from './no-refresh-token.js';

const NOT_A_VERDICT =
  'onLogin returned a Response or an Error, so the user was refused. Return false to refuse a user, and nothing to admit one. For a page of your own, use onError.';

const NO_SID =
  '"logout.frontChannel" is on, but the ID token has no "sid", so no front-channel logout can find this session. Have the ' +
  'provider add that claim.';

const refusals = new WeakSet<object>();

/** Whether the sign-in failed for who the user is, so that trying again as the same one is of no use. */
export const isAboutAccount = (error: unknown) => error instanceof LanyardError && refusals.has(error);

function refuse(error: LanyardError): LanyardError {
  if (error.status < 500) refusals.add(error);
  return error;
}

/**
 * The last checks of a sign-in, once the ID token is verified: that it is the expected user, and that `onLogin` admits
 * them.
 */
export function admission(
  { name, settings, provider }: Pick<Connection, 'name' | 'settings' | 'provider'>,
  attempt: Attempt,
  request: Request,
): SignIn['admit'] {
  const byApp = (cause?: unknown) =>
    new LanyardError('login_failed', 'This account may not sign in here (refused by onLogin).', { cause });
  return async ({ hasRefreshToken, needsRefreshToken, ...login }) => {
    if (attempt.user && attempt.user !== digest(login.user.sub)) {
      const message =
        'More access was asked for the user who is signed in here, but another signed in at the provider.';
      throw refuse(new LanyardError('login_failed', message));
    }
    const fetch: typeof login.fetch = (input, init) => login.fetch(input, init).then(asFetched);
    let verdict: unknown;
    try {
      verdict = await settings.onLogin?.({ ...login, fetch, provider: name, request });
    } catch (error) {
      throw refuse(forOperator(error instanceof LanyardError ? error : byApp(error), 'onLogin'));
    }
    if (isHandlersRefusal(verdict)) throw refuse(forOperator(byApp(), 'onLogin result', NOT_A_VERDICT));
    if (!admits(verdict)) throw refuse(byApp());
    if (settings.logout.frontChannel && login.user.sid === undefined) provider.warnOnce('no_effect', NO_SID);
    if (!hasRefreshToken) await warnOfNoRefreshToken(provider, settings, needsRefreshToken);
  };
}
