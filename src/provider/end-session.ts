import * as openid from 'openid-client';
import type { IdToken } from '../tokens/tokens.js';
import { KIB } from '../transport/body.js';
import type { Provider } from './provider.js';
import { configure } from './request.js';

/** Proxies refuse response headers, and providers URLs, of much more than this. */
const MAX_HINT_LENGTH = 6 * KIB;

/** RP-Initiated Logout 1.0. `undefined` if the provider has no such page. */
export async function endSessionUrl(
  provider: Provider,
  idToken: IdToken,
  parameters: Record<string, string>,
) {
  if (!(await provider.discovery.metadata()).end_session_endpoint) return undefined;
  const hint = idToken.reveal();
  return openid.buildEndSessionUrl(await configure(provider, ['end_session_endpoint']), {
    ...(hint.length <= MAX_HINT_LENGTH && { id_token_hint: hint }),
    ...parameters,
  });
}
