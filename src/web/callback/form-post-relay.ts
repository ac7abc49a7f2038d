import type { BrowserSealer } from '../../session/layer.js';
import { KIB } from '../../transport/body.js';

/**
 * `response_mode=form_post` arrives as a cross-site POST, which carries no Lax cookie. A redirect to ourselves does.
 * The answer travels in it sealed, to keep the code out of the address.
 */

const RELAYED = ['state', 'code', 'iss', 'error', 'error_description'];
const MAX_LENGTH = 5 * KIB;

/** `undefined` if the answer is too long for an address. */
export function relayUrl(
  callbackUrl: string,
  sealer: BrowserSealer,
  form: URLSearchParams,
): string | undefined {
  const fields = [...form].filter(([name]) => RELAYED.includes(name));
  const query = new URLSearchParams(
    fields.map(([name, value]): [string, string] => [
      name,
      name === 'error_description' ? value.slice(0, 200) : value,
    ]),
  ).toString();
  if (query.length > MAX_LENGTH) return undefined;
  return `${callbackUrl}?relay=${sealer.seal('url', 'relay', query)}`;
}

/** The parameters of a GET to the callback, whether from the provider or from `relayUrl`. */
export function relayedParameters(sealer: BrowserSealer, request: Request): URLSearchParams {
  const query = new URL(request.url).searchParams;
  const relayed = sealer.open('url', 'relay', query.get('relay'));
  return typeof relayed === 'string' ? new URLSearchParams(relayed) : query;
}
