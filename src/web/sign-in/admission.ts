import { LanyardError } from '../../errors.js';
import type { Emit } from '../../events.js';
import type { SignIn } from '../../session/layer.js';
import type { IdTokenClaims } from '../../verify/claims.js';
import type { StandingSettings } from './standing-request.js';

/** What `onLogin` is told. */
export interface Login<Claims = object> {
  user: IdTokenClaims & Claims;
  /** The scopes that the provider granted. */
  scopes: readonly string[];
  /** The callback request. */
  request: Request;
}

const NO_REFRESH_TOKEN =
  'The provider gave no refresh token, so API calls will stop when the access token expires. Set refreshTokens: true. ' +
  'Some providers also need authorizationParams: { prompt: "consent" }, as Google does beside the access_type that it adds.';

export interface AdmissionSettings extends StandingSettings {
  apis: readonly unknown[];
  onLogin?: (login: Login) => unknown;
}

/** The app's say in a sign-in, once the ID token is verified. */
export function admission(settings: AdmissionSettings, emit: Emit, request: Request): SignIn['admit'] {
  const refuse = (cause?: unknown) =>
    new LanyardError('login_failed', 'This account may not sign in here (refused by onLogin).', { cause });
  return async (user, { scopes, refreshToken }) => {
    let verdict: unknown;
    try {
      verdict = await settings.onLogin?.({ user, scopes: [...scopes], request });
    } catch (error) {
      throw error instanceof LanyardError ? error : refuse(error);
    }
    if (verdict !== undefined && !verdict) throw refuse();
    const wantsRefresh =
      settings.refreshTokens ||
      settings.apis.length > 0 ||
      settings.scopes.includes('offline_access') ||
      settings.authorizationParams.access_type;
    if (wantsRefresh && !refreshToken) {
      emit({ type: 'warning', code: 'no_refresh_token', message: NO_REFRESH_TOKEN });
    }
  };
}
