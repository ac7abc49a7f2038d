import { OFFLINE_ACCESS, refreshTokenRequest } from '../../provider/authorization.js';
import type { Provider } from '../../provider/provider.js';
import type { ConnectionSettings } from '../providers/settings.js';

const NO_REFRESH_TOKEN =
  'The provider gave no refresh token, so API calls and checks will stop when the access token expires.';
const ASK =
  'Set refreshTokens: true. Some providers also need authorizationParams: { prompt: "consent" }, as Google does beside the access_type that it adds.';

/** Why none came, though `refreshTokens` has asked for one. */
async function likelyCauses(
  provider: Provider,
  { scopes, authorizationParams }: ConnectionSettings,
): Promise<string> {
  const { offlineAccess, refreshTokenHint } = await provider.profile();
  const wasAsked = [...scopes, ...(await refreshTokenRequest(provider)).scopes].includes(OFFLINE_ACCESS);
  const causes = [
    refreshTokenHint,
    offlineAccess === 'if listed' &&
      !wasAsked &&
      `Its metadata does not list "${OFFLINE_ACCESS}", so that was not asked for: add it to "scopes".`,
    `The client's registration may lack the refresh_token grant${wasAsked ? `, or the scope "${OFFLINE_ACCESS}"` : ''}.`,
    !authorizationParams.prompt?.includes('consent') &&
      'Some providers give one only with authorizationParams: { prompt: "consent" }.',
  ];
  return causes.filter(Boolean).join(' ');
}

/** For a sign-in that has brought no refresh token. With `isChecked`, the session's checks will need one. */
export async function warnOfNoRefreshToken(
  provider: Provider,
  settings: ConnectionSettings,
  isChecked: boolean,
): Promise<void> {
  const { refreshTokens, apis, scopes, authorizationParams } = settings;
  const isWanted =
    refreshTokens ||
    apis.length > 0 ||
    scopes.includes(OFFLINE_ACCESS) ||
    'access_type' in authorizationParams;
  if (!isWanted && !isChecked) return;
  const fix = refreshTokens ? await likelyCauses(provider, settings) : ASK;
  provider.emit({ type: 'warning', code: 'no_refresh_token', message: `${NO_REFRESH_TOKEN} ${fix}` });
}
