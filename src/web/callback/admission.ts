import { forOperator, LanyardError } from '../../errors.js';
import { OFFLINE_ACCESS } from '../../provider/authorization.js';
import type { SignIn } from '../../session/layer.js';
import { digest } from '../../support/random.js';
import type { Connection } from '../providers/connection.js';
import type { ConnectionSettings } from '../providers/settings.js';
import type { Attempt } from '../sign-in/attempts.js';

const NO_REFRESH_TOKEN =
  'The provider gave no refresh token, so API calls and checks will stop when the access token expires. Set refreshTokens: true. ' +
  'Some providers also need authorizationParams: { prompt: "consent" }, as Google does beside the access_type that it adds.';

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

function wantsRefreshToken({
  refreshTokens,
  apis,
  scopes,
  authorizationParams,
}: ConnectionSettings): boolean {
  return (
    refreshTokens ||
    apis.length > 0 ||
    scopes.includes(OFFLINE_ACCESS) ||
    'access_type' in authorizationParams
  );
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
    let verdict: unknown;
    try {
      verdict = await settings.onLogin?.({ ...login, provider: name, request });
    } catch (error) {
      throw refuse(forOperator(error instanceof LanyardError ? error : byApp(error), 'onLogin'));
    }
    if (verdict !== undefined && !verdict) throw refuse(byApp());
    if (settings.logout.frontChannel && login.user.sid === undefined) provider.warnOnce('no_effect', NO_SID);
    if (!hasRefreshToken && (needsRefreshToken || wantsRefreshToken(settings))) {
      provider.emit({ type: 'warning', code: 'no_refresh_token', message: NO_REFRESH_TOKEN });
    }
  };
}
