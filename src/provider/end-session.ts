import type { IdToken } from '../tokens/tokens.js';
import { KIB } from '../transport/body.js';
import { loadOpenid } from './openid.js';
import type { Provider } from './provider.js';
import { configure } from './request.js';

/** Proxies refuse response headers, and providers URLs, of much more than this. */
const MAX_HINT_LENGTH = 6 * KIB;

/** Hydra refuses the whole logout if it gets one of these without a hint. */
const NEEDS_HINT = ['post_logout_redirect_uri', 'state'];

/** RP-Initiated Logout 1.0. `undefined` if the provider has no such page, or it would only show an error. */
export async function endSessionUrl(
  provider: Provider,
  idToken: IdToken | undefined,
  parameters: Record<string, string>,
) {
  const metadata = await provider.discovery.metadata();
  if (!metadata.end_session_endpoint) return undefined;
  const query = new URLSearchParams(parameters);
  const hint = idToken?.reveal();
  const { logoutWithoutHint } = await provider.profile();
  if (hint && hint.length <= MAX_HINT_LENGTH) query.set('id_token_hint', hint);
  else if (logoutWithoutHint === 'fails') return undefined;
  // Ending the session matters more than where the user lands.
  else if (logoutWithoutHint === 'refuses a redirect') for (const name of NEEDS_HINT) query.delete(name);
  const openid = await loadOpenid();
  return openid.buildEndSessionUrl(await configure(provider, ['end_session_endpoint']), query);
}
