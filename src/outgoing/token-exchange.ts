import { forOperator, LanyardError, providerDetails } from '../errors.js';
import { withChallenge } from '../provider/challenge.js';
import { type GrantOptions, JWT_BEARER, requestGrant, TOKEN_EXCHANGE } from '../provider/grants.js';
import type { Provider } from '../provider/provider.js';
import { ExpiringMap } from '../support/expiring-map.js';
import { digest } from '../support/random.js';
import type { ApiClient } from './api.js';
import { grantedToken } from './granted-token.js';
import { readServiceOptions, type ServiceOptions } from './service.js';
import { TokenSource } from './token-source.js';

const ACCESS_TOKEN = 'urn:ietf:params:oauth:token-type:access_token';
const CAPACITY = 5_000;
/** How long an exchanged token is kept if the expiry of the caller's token is unknown. */
const UNKNOWN_LIFE_MS = 60_000;

interface ExchangeRequest {
  /** The caller's token. */
  subject: string;
  audience: string[];
  parameters: URLSearchParams;
}

async function exchange(
  provider: Provider,
  { subject, audience, parameters }: ExchangeRequest,
  options: GrantOptions,
) {
  const form = new URLSearchParams(parameters);
  if ((await provider.profile()).exchangeGrant === 'on-behalf-of') {
    // This grant chooses the API by its scopes alone.
    if (!form.has('scope')) form.set('scope', audience.map((each) => `${each}/.default`).join(' '));
    form.set('assertion', subject);
    form.set('requested_token_use', 'on_behalf_of');
    return requestGrant(provider, JWT_BEARER, form, options);
  }
  for (const each of audience) form.append('audience', each);
  form.set('subject_token', subject);
  form.set('subject_token_type', ACCESS_TOKEN);
  form.set('requested_token_type', ACCESS_TOKEN);
  return requestGrant(provider, TOKEN_EXCHANGE, form, options);
}

/** Calls in a caller's name (RFC 8693). */
export class TokenExchange {
  readonly #provider: Provider;
  readonly #expiryOf: (token: string) => Promise<number | undefined>;
  readonly #known = new ExpiringMap<{ source: TokenSource; expiresAt: number }>(CAPACITY);

  /** `expiryOf` gives milliseconds since 1970, and never rejects. */
  constructor(provider: Provider, expiryOf: (token: string) => Promise<number | undefined>) {
    this.#provider = provider;
    this.#expiryOf = expiryOf;
  }

  clientFor(subject: string, options: ServiceOptions): ApiClient {
    const { audience, parameters, apis } = readServiceOptions('onBehalfOf', this.#provider, options);
    const request = { subject, audience, parameters };
    const key = digest(JSON.stringify([subject, audience, `${parameters}`]));
    // Looked up for each call, so that a client that the app keeps does not outlive the caller's token.
    return apis.clientFor(() => (this.#known.get(key) ?? this.#start(key, request)).source);
  }

  #start(key: string, request: ExchangeRequest) {
    const provider = this.#provider;
    const token = grantedToken(provider, async (grantOptions) => {
      const [result, expiresAt] = await Promise.all([
        exchange(provider, request, grantOptions),
        this.#expiryOf(request.subject),
      ]);
      if (result.outcome === 'granted') {
        entry.expiresAt = expiresAt ?? entry.expiresAt;
        return result.access;
      }
      const { providerError } = result.error;
      if (result.outcome === 'failed' || providerError === 'invalid_scope') throw result.error;
      const refusal = new LanyardError(
        'invalid_token',
        `The provider will not exchange this token (${result.reason}).`,
        providerDetails(result.error),
      );
      // Only its words tell a dead token from a wrong set-up that was taken for one.
      throw withChallenge(forOperator(refusal, 'exchange'), result.challenge);
    });
    const entry = {
      source: new TokenSource(token, provider.http.timeoutMs),
      expiresAt: Date.now() + UNKNOWN_LIFE_MS,
    };
    this.#known.set(key, entry);
    return entry;
  }
}
