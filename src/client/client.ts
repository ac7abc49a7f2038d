import type { Metadata } from '../discovery/metadata.js';
import { LanyardError } from '../errors.js';
import { timed } from '../events.js';
import { checkAccessToken, readRequirements, type TokenRequirements } from '../incoming/access-token.js';
import { Introspector } from '../incoming/introspector.js';
import type { ApiClient } from '../outgoing/api.js';
import { createService, type ServiceOptions } from '../outgoing/service.js';
import type { Introspection, TokenInfo } from '../provider/introspection.js';
import { createProvider, type Provider } from '../provider/provider.js';
import { revoke } from '../provider/revocation.js';
import { type AccessToken, type IdToken, type RefreshToken, revealAs } from '../tokens/tokens.js';
import { type IdTokenChecks, readChecks } from '../verify/checks.js';
import type { IdTokenClaims } from '../verify/claims.js';
import { applyClaimsSchema, verifyIdToken } from '../verify/id-token.js';
import { type LogoutTokenClaims, verifyLogoutToken } from '../verify/logout-token.js';
import { type ClientOptions, readClientOptions } from './options.js';

/** The protocol alone: no cookies and no store. */
export interface Client<Claims = object> {
  /** The provider's discovery document. */
  metadata(): Promise<Metadata>;
  /** Gives the claims, or throws `invalid_token` naming the check that failed. */
  verifyIdToken(jwt: string | IdToken, checks?: IdTokenChecks): Promise<IdTokenClaims & Claims>;
  /** Checks a back-channel logout token. `createAuth` does this for you on its own route. */
  verifyLogoutToken(jwt: string): Promise<LogoutTokenClaims>;
  /** Asks the provider about a token. Active is not the same as meant for you: see `verifyAccessToken`. */
  introspect(token: string | AccessToken | RefreshToken): Promise<Introspection>;
  /** Introspects a token that a caller presented, and checks its kind, expiry, audience and scopes. */
  verifyAccessToken(token: string | AccessToken, requirements: TokenRequirements): Promise<TokenInfo>;
  /** Revokes a token at the provider. Many providers end the whole grant. */
  revoke(token: string | AccessToken | RefreshToken): Promise<void>;
  /** An API client in the app's own name. It caches its token, so make it once and keep it. */
  service(options: ServiceOptions): ApiClient;
}

export function clientFor<Claims>(provider: Provider): Client<Claims> {
  const introspector = new Introspector(provider);
  return {
    metadata: async () => provider.discovery.metadata(),
    async verifyIdToken(jwt, checks) {
      const claims = await verifyIdToken(provider.trust, revealAs(jwt, 'id_token'), readChecks(checks));
      return (await applyClaimsSchema(provider.settings.claims, claims)) as IdTokenClaims & Claims;
    },
    verifyLogoutToken: async (jwt) => verifyLogoutToken(provider.trust, revealAs(jwt)),
    introspect: async (token) => introspector.introspect(revealAs(token, 'access_token', 'refresh_token')),
    async verifyAccessToken(token, requirements) {
      const wanted = readRequirements('verifyAccessToken', requirements);
      const emit = timed(provider.emit);
      const info = await introspector.introspect(revealAs(token, 'access_token')).catch((error: unknown) => {
        // A guard answers these with a bare 503, so the operator hears of the cause here.
        if (error instanceof LanyardError && error.status >= 500) {
          emit({ type: 'failure', operation: 'introspection', error });
        }
        throw error;
      });
      return checkAccessToken(provider, info, wanted);
    },
    async revoke(token) {
      const text = revealAs(token, 'access_token', 'refresh_token');
      await revoke(provider, text, typeof token === 'string' ? undefined : token.kind);
      introspector.forget(text);
    },
    service: (options) => createService(provider, options),
  };
}

/** Checks the options and returns at once. The provider is first contacted when it is needed. */
export function createClient<Claims extends object = object>(options: ClientOptions<Claims>): Client<Claims> {
  return clientFor(createProvider(readClientOptions(options)));
}
