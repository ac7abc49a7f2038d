import { debug } from '../debug.js';
import type { EndpointName, Metadata } from '../discovery/metadata.js';
import type { Profile } from '../profiles/profile.js';
import type { Answer } from '../transport/http.js';
import { asList } from '../transport/spelling.js';
import { isBadClient, isBareRefusal, isDead, oauthError } from './failures.js';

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

  firstChoice(endpoint: EndpointName, metadata: Metadata): SecretMethod {
    const listed =
      asList(metadata[`${endpoint}_auth_methods_supported`]) ??
      metadata.token_endpoint_auth_methods_supported;
    const [offered, ...more] = ([POST, BASIC] as const).filter((method) => listed?.includes(method));
    const likeliest = more.length === 0 ? offered : undefined;
    return this.#proven.get(endpoint) ?? likeliest ?? this.#proven.get('token_endpoint') ?? POST;
  }

  /** Sends once more, by the other method, if the client is refused. A refused client has spent no code or token. */
  async negotiate(
    endpoint: EndpointName,
    metadata: Metadata,
    profile: Profile,
    send: (method: SecretMethod) => Promise<Answer>,
    appSaysDead?: (answer: Answer) => boolean | undefined,
  ): Promise<Answer> {
    const wasProven = this.#proven.has(endpoint);
    const attempt = async (method: SecretMethod) => {
      const answer = await send(method);
      if (!answer.ok || !wasProven) debug?.(`client: ${method} at the ${endpoint} gave ${answer.status}`);
      // Only a success proves a method: some providers refuse a bad code before they look at the client.
      if (answer.ok) this.#proven.set(endpoint, method);
      return answer;
    };
    const method = this.firstChoice(endpoint, metadata);
    const first = await attempt(method);
    const isRefused = isBadClient(first, profile);
    if (wasProven) {
      // The secret has changed, or the registration. In case it is the latter, the next call tries both.
      if (isRefused) this.#proven.delete(endpoint);
      return first;
    }
    // Some providers answer the wrong method with a bare 400, just as others answer a dead grant.
    if (!isRefused && !isBareRefusal(first)) return first;
    const second = await attempt(otherMethod(method));
    if (!isRefused || appSaysDead?.(second)) return second;
    const isBadRequest = oauthError(second) === 'invalid_request' && !isDead(second, profile.isDeadGrant);
    // The first method was refused. If the second answer is vague too, give the first, so that a wrong secret is not
    // taken for a dead grant.
    return isBadClient(second, profile) || isBareRefusal(second) || isBadRequest ? first : second;
  }
}
