import type { EndpointName, Metadata } from '../discovery/metadata.js';
import type { Answer } from '../transport/http.js';
import { asList } from '../transport/spelling.js';
import { isBadClient, isVagueRefusal } from './failures.js';

const POST = 'client_secret_post';
const BASIC = 'client_secret_basic';

export type SecretMethod = typeof POST | typeof BASIC;

export const otherMethod = (method: SecretMethod): SecretMethod => (method === POST ? BASIC : POST);

/**
 * Finds out how each endpoint wants the client secret, where `clientAuth` does not say. Metadata lists what a
 * provider can do, not what this client is registered for, so only an answer can tell.
 */
export class SecretMethods {
  readonly #proven = new Map<EndpointName, SecretMethod>();
  #lastAccepted: SecretMethod = POST;

  firstChoice(endpoint: EndpointName, metadata: Metadata): SecretMethod {
    const listed =
      asList(metadata[`${endpoint}_auth_methods_supported`]) ??
      metadata.token_endpoint_auth_methods_supported;
    const [offered, ...more] = ([POST, BASIC] as const).filter((method) => listed?.includes(method));
    return this.#proven.get(endpoint) ?? (offered && more.length === 0 ? offered : this.#lastAccepted);
  }

  /** Sends once more, by the other method, if the client is refused. A refused client has spent no code or token. */
  async negotiate(
    endpoint: EndpointName,
    metadata: Metadata,
    send: (method: SecretMethod) => Promise<Answer>,
  ): Promise<Answer> {
    const attempt = async (method: SecretMethod) => {
      const answer = await send(method);
      // Only a success proves a method: some providers refuse a bad code before they look at the client.
      if (answer.ok) this.#proven.set(endpoint, method);
      if (answer.ok) this.#lastAccepted = method;
      return answer;
    };
    const wasProven = this.#proven.has(endpoint);
    const method = this.firstChoice(endpoint, metadata);
    const first = await attempt(method);
    if (!isBadClient(first)) return first;
    if (wasProven) {
      // The secret has changed, or the registration. In case it is the latter, the next call tries both.
      this.#proven.delete(endpoint);
      return first;
    }
    const second = await attempt(otherMethod(method));
    // A provider that does not know the other method may call it a bad request, which must not pass for a dead grant.
    return isBadClient(second) || isVagueRefusal(second) ? first : second;
  }
}
