/**
 * `createClient`: the protocol without cookies or a store. This file only ties the layers below into the public
 * `Client`. `options.ts` checks the options, which `createAuth` shares, and `private-key.ts` reads the key for
 * `private_key_jwt`.
 */

import { tenantIssuers } from '../discovery/issuer.js';
import type { Metadata } from '../discovery/metadata.js';
import { hasCode, LanyardError, providerDetails } from '../errors.js';
import { createEmitter, type Emit, timed } from '../events.js';
import {
  type AccessTokenChecks,
  checkAccessToken,
  checkIntrospected,
  readRequirements,
} from '../incoming/access-token.js';
import { checkTokenSize, Introspector } from '../incoming/introspector.js';
import { peekExpiry, readJwtAccessToken } from '../incoming/jwt-access-token.js';
import type { ApiClient } from '../outgoing/api.js';
import { fixedSource } from '../outgoing/granted-token.js';
import { createService, type ServiceOptions } from '../outgoing/service.js';
import { TokenExchange } from '../outgoing/token-exchange.js';
import { typedUserinfo } from '../outgoing/userinfo.js';
import type { Introspection, TokenInfo } from '../provider/introspection.js';
import { createProvider, type Provider } from '../provider/provider.js';
import { revoke } from '../provider/revocation.js';
import { unsetWarnings } from '../support/options.js';
import { AccessToken, type IdToken, isSendable, type RefreshToken, revealAs } from '../tokens/tokens.js';
import { type IdTokenChecks, readChecks } from '../verify/checks.js';
import type { IdTokenClaims, UserClaims } from '../verify/claims.js';
import { applyClaimsSchema, verifyIdToken } from '../verify/id-token.js';
import { type LogoutTokenClaims, verifyLogoutToken } from '../verify/logout-token.js';
import { type ClientOptions, readClientOptions } from './options.js';

/** The protocol alone: no cookies and no store. */
export interface Client<Claims = object, Userinfo = object> {
  /** The provider's discovery document. */
  metadata(): Promise<Metadata>;
  /** Gives the claims, or throws `invalid_token` naming the check that failed. */
  verifyIdToken(jwt: string | IdToken, checks?: IdTokenChecks): Promise<IdTokenClaims & Claims>;
  /** Checks a back-channel logout token. `createAuth` does this for you on its own route. */
  verifyLogoutToken(jwt: string): Promise<LogoutTokenClaims>;
  /** Asks the provider about a token. Active is not the same as meant for you: see `verifyAccessToken`. */
  introspect(token: string | AccessToken | RefreshToken): Promise<Introspection>;
  /** Checks the kind, expiry, audience, client, scopes and role of a token that a caller presented. See `accessTokens`. */
  verifyAccessToken(token: string | AccessToken, requirements: AccessTokenChecks): Promise<TokenInfo>;
  /** What the provider says about the user behind a caller's token. Verify the token first. */
  userinfo(token: string | AccessToken): Promise<UserClaims & Userinfo>;
  /** Revokes a token at the provider. Many providers end the whole grant. */
  revoke(token: string | AccessToken | RefreshToken): Promise<void>;
  /** An API client in the app's own name. It caches its token, so make it once and keep it. */
  service(options: ServiceOptions): ApiClient;
  /** An API client in a caller's name, by token exchange (RFC 8693). Verify the token first. */
  onBehalfOf(token: string | AccessToken, options: ServiceOptions): ApiClient;
}

const EMITTER = Symbol.for('lanyard-oidc.emitter');

/** Where an API without `createAuth` reports a failure: to the client's `onEvent`, or else to the default log. */
export const emitterOf = (client: Client | undefined): Emit =>
  (client as { [EMITTER]?: Emit } | undefined)?.[EMITTER] ?? createEmitter();

const TENANTS = Symbol.for('lanyard-oidc.tenants');

/** The issuers at which a caller can get a token for this client, in the provider's own spelling. */
export async function issuersOf(client: Client): Promise<string[]> {
  return tenantIssuers((await client.metadata()).issuer, (client as { [TENANTS]?: string[] })[TENANTS]);
}

export function clientFor(provider: Provider): Client {
  const { settings } = provider;
  const introspector = new Introspector(provider);
  const exchange = new TokenExchange(provider, async (token) => {
    const said = async () => {
      const info = await introspector.introspect(token, 'access_token').catch(() => undefined);
      return info?.active && info.exp !== undefined ? info.exp * 1000 : undefined;
    };
    return peekExpiry(token) ?? said();
  });

  async function introspected(
    token: string,
    wanted: ReturnType<typeof readRequirements>,
  ): Promise<TokenInfo> {
    const emit = timed(provider.emit);
    const info = await introspector.introspect(token, 'access_token').catch((error: unknown) => {
      // A guard answers these with a bare 503, so the operator hears of the cause here.
      if (error instanceof LanyardError && error.status >= 500)
        emit({ type: 'failure', operation: 'introspection', error });
      throw error;
    });
    return checkIntrospected(provider, token, info, wanted);
  }

  const client: Client = {
    metadata: async () => provider.discovery.metadata(),
    async verifyIdToken(jwt, checks) {
      provider.warnOnce(
        'unset_option',
        ...unsetWarnings('verifyIdToken', checks, ['nonce', 'maxAge', 'acr']),
      );
      const claims = await verifyIdToken(provider.trust, revealAs(jwt, 'id_token'), readChecks(checks));
      return applyClaimsSchema(settings.claims, claims);
    },
    verifyLogoutToken: async (jwt) => verifyLogoutToken(provider.trust, revealAs(jwt)),
    introspect: async (token) => introspector.introspect(revealAs(token, 'access_token', 'refresh_token')),
    async verifyAccessToken(token, requirements) {
      const wanted = readRequirements('verifyAccessToken', requirements);
      provider.warnOnce('unset_option', ...wanted.warnings);
      const text = revealAs(token, 'access_token');
      checkTokenSize(text);
      const info = await (settings.accessTokens === 'jwt'
        ? readJwtAccessToken(provider, text)
        : introspected(text, wanted));
      return checkAccessToken(provider, info, wanted);
    },
    async userinfo(token) {
      const text = revealAs(token, 'access_token');
      if (!isSendable(text)) throw new LanyardError('invalid_token', 'The token is malformed.');
      const source = fixedSource(provider, { access: { token: new AccessToken(text) } });
      return typedUserinfo(provider, source, undefined).catch((error: unknown) => {
        if (!hasCode(error, 'provider_rejected') || error.upstreamStatus !== 401) throw error;
        throw new LanyardError('invalid_token', error.message, {
          upstreamStatus: 401,
          ...providerDetails(error),
        });
      });
    },
    async revoke(token) {
      const text = revealAs(token, 'access_token', 'refresh_token');
      await revoke(provider, text, typeof token === 'string' ? undefined : token.kind);
      introspector.forget(text);
    },
    service: (options) => createService(provider, options),
    onBehalfOf: (token, options) => exchange.clientFor(revealAs(token, 'access_token'), options),
  };
  return Object.defineProperties(client, {
    [EMITTER]: { value: provider.emit },
    [TENANTS]: { value: settings.tenants },
  });
}

/** Checks the options and returns at once. The provider is first contacted when it is needed. */
export function createClient<Claims extends object = object, Userinfo extends object = object>(
  options: ClientOptions<Claims, Userinfo>,
): Client<Claims, Userinfo> {
  // The schemas in the options are applied to all claims, which is what makes these types true.
  return clientFor(createProvider(readClientOptions(options))) as Client<Claims, Userinfo>;
}
