import * as z from 'zod';
import { locateIssuer } from '../discovery/issuer.js';
import { ENDPOINTS, type Endpoints } from '../discovery/metadata.js';
import type { LanyardEvent } from '../events.js';
import {
  complete,
  PROFILE_NAMES,
  type ProfileName,
  profileNamed,
  profileOfIssuer,
} from '../profiles/index.js';
import type { Vendor } from '../profiles/profile.js';
import type { AssertionAuth } from '../provider/client-auth.js';
import type { ProviderSettings } from '../provider/provider.js';
import * as option from '../support/options.js';
import { isObject, type Schema } from '../support/schema.js';
import type { Fetch } from '../transport/http.js';
import { requireSecure } from '../transport/urls.js';
import { ASYMMETRIC_ALGORITHMS } from '../verify/signature.js';
import { type PrivateKeyAuth, readPrivateKey } from './private-key.js';

/** Options of `createClient`, and of `createAuth`. Durations are seconds. */
export interface ClientOptions<Claims = object, Userinfo = object> {
  /** The provider's issuer URL, or its discovery URL. Required: `undefined` is refused at start. */
  issuer: string | undefined;
  /** Required: `undefined` is refused at start. */
  clientId: string | undefined;
  clientSecret?: string | undefined;
  /** Which vendor's ways to expect. Default: the one that the issuer or its metadata leaves no doubt of, else `standard`. */
  profile?: ProfileName;
  /** Default: with a secret, whichever of post and basic each endpoint accepts; else `none`. */
  clientAuth?: 'client_secret_post' | 'client_secret_basic' | 'none' | PrivateKeyAuth | AssertionAuth;
  /** The signature algorithms accepted on ID and logout tokens. Default: any asymmetric one that fits a published key. */
  algorithms?: string | readonly string[];
  /** Further ID-token claims. A token that does not fit is refused. Types `session.user`. */
  claims?: Schema<Claims>;
  /** Further userinfo claims. Types `session.userinfo()`. */
  userinfoClaims?: Schema<Userinfo>;
  /** Where the metadata is, if not under the issuer. Its `issuer` must still match. */
  discoveryUrl?: string | undefined;
  /** Addresses to use in place of the discovered ones. */
  endpoints?: Endpoints;
  /** The tenant ids that may sign in, checked against the signed `tid`. Required for a multi-tenant issuer. */
  tenants?: string | readonly string[];
  /** Bind tokens to a key (RFC 9449), one for each session or service. */
  dpop?: boolean;
  /** How `verifyAccessToken` and `requireToken` check a token: by asking the provider (the default), or as a signed JWT. */
  accessTokens?: 'introspect' | 'jwt';
  /** Your own rule for whether a verified or introspected token is an access token, in place of the profile's. Only `true` accepts. */
  isAccessToken?: (claims: Readonly<Record<string, unknown>>) => boolean;
  /**
   * Your own rule for whether a refused refresh means that the user must sign in again, in place of the profile's.
   * `undefined` leaves it to the profile. `body` is the parsed JSON or form, or else empty.
   */
  isDeadGrant?: (refusal: { status: number; body: Readonly<Record<string, unknown>> }) => boolean | undefined;
  /** `bearer_secret` sends the client secret as a Bearer token to the introspection endpoint. */
  introspectionAuth?: 'client_auth' | 'bearer_secret';
  /** Reuse an active token's introspection for this long, at most 300. Revocation is late by as much. Default 0. */
  introspectionCache?: number;
  /** Default 60. */
  clockTolerance?: number;
  /** How long a caller waits for the provider. Default 10. */
  timeout?: number;
  /** Accept tokens signed with the client secret, which anyone who knows that secret can forge. */
  allowHS256?: boolean;
  /** Accept http URLs beyond loopback. Tokens and cookies then cross the network in the clear. */
  allowInsecureHttp?: boolean;
  /** Used for every outgoing request. It must honour `redirect: 'manual'`. */
  fetch?: Fetch;
  /** Without it, faults that an operator must see go to stderr. */
  onEvent?: (event: LanyardEvent) => unknown;
}

const ALGORITHMS = [...ASYMMETRIC_ALGORITHMS, 'HS256'];

/**
 * The key under which a preset passes its own profile among the options. See `copies.ts` for why it is a registered
 * symbol.
 */
export const PRESET_PROFILE = Symbol.for('lanyard-oidc.profile');

export const clientShape = {
  issuer: option.url,
  clientId: option.text,
  clientSecret: option.text.optional(),
  profile: option.orUnset(z.enum(PROFILE_NAMES, `must be one of ${PROFILE_NAMES.join(', ')}`)),
  clientAuth: option.orUnset(z.unknown()),
  algorithms: option
    .list(z.enum(ALGORITHMS, `must be one of ${ALGORITHMS.join(', ')}`))
    .refine((names) => names.length > 0, 'must list at least one algorithm')
    .optional(),
  claims: option.schema.optional(),
  userinfoClaims: option.schema.optional(),
  discoveryUrl: option.orUnset(option.url),
  endpoints: option
    .group(Object.fromEntries(ENDPOINTS.map((name) => [name, option.orUnset(option.url)])))
    .default({}),
  tenants: option
    .list(option.text.toLowerCase().regex(/^[\w.-]+$/, 'must be a tenant id'))
    .refine((tenants) => tenants.length > 0, 'must list at least one tenant')
    .optional(),
  dpop: option.flag.default(false),
  accessTokens: option.orDefault(
    z.enum(['introspect', 'jwt'], 'must be "introspect" or "jwt"'),
    'introspect',
  ),
  isAccessToken: option.callback<NonNullable<ClientOptions['isAccessToken']>>().optional(),
  isDeadGrant: option.callback<NonNullable<ClientOptions['isDeadGrant']>>().optional(),
  introspectionAuth: option.orDefault(
    z.enum(['client_auth', 'bearer_secret'], 'must be "client_auth" or "bearer_secret"'),
    'client_auth',
  ),
  introspectionCache: option.secondsOrZero.max(300, 'must be at most 300 seconds').default(0),
  clockTolerance: option.secondsOrZero.max(3600, 'is in seconds, and must be at most 3600').default(60),
  timeout: option.seconds.max(600, 'is in seconds, and must be at most 600').default(10),
  allowHS256: option.flag.default(false),
  allowInsecureHttp: option.flag.default(false),
  fetch: option.callback<Fetch>().optional(),
  onEvent: option.callback<(event: LanyardEvent) => unknown>().optional(),
} satisfies Record<keyof ClientOptions, z.ZodType>;

/** `createClient` passes over these, so that one object of options can serve both factories. */
export const AUTH_ONLY_OPTIONS = [
  'baseUrl',
  'secret',
  'scopes',
  'refreshTokens',
  'apis',
  'store',
  'audience',
  'authorizationParams',
  'par',
  'mergeUserinfo',
  'routes',
  'session',
  'logout',
  'trustProxy',
  'loginParams',
  'data',
  'roles',
  'claimsFrom',
  'cacheBytes',
  'spa',
  'onLogin',
  'onError',
] as const;

function readClientAuth(clientAuth: unknown, hasSecret: boolean) {
  if (clientAuth === undefined) return hasSecret ? 'client_secret' : 'none';
  if (clientAuth === 'none') return clientAuth;
  if (clientAuth === 'client_secret_post' || clientAuth === 'client_secret_basic') {
    if (hasSecret) return clientAuth;
    throw option.badOption('clientSecret', `is missing, and "clientAuth" is "${clientAuth}"`);
  }
  if (isObject(clientAuth) && 'assertion' in clientAuth) {
    const shape = option.group({ assertion: option.callback<AssertionAuth['assertion']>() });
    return option.readOption('clientAuth', shape, clientAuth);
  }
  if (typeof clientAuth === 'object') return readPrivateKey(clientAuth);
  throw option.badOption(
    'clientAuth',
    'must be "client_secret_post", "client_secret_basic", "none", { privateKey } or { assertion }',
  );
}

/** Checks how the options fit together, and gives them in the form that the rest of the library reads. */
export function clientSettings(
  options: z.output<z.ZodObject<typeof clientShape>>,
  given: unknown,
): ProviderSettings {
  const secure = (name: string, url: URL) => requireSecure(name, url, options.allowInsecureHttp);
  const located = locateIssuer(secure('issuer', options.issuer));
  if (!options.clientSecret && options.allowHS256) {
    throw option.badOption('clientSecret', 'is missing, and "allowHS256" needs it');
  }
  if (options.algorithms?.includes('HS256') && !options.allowHS256) {
    throw option.badOption('algorithms', 'lists HS256, which also needs "allowHS256"');
  }
  const preset = (given as { [PRESET_PROFILE]?: Vendor })[PRESET_PROFILE];
  const endpoints: Endpoints = {};
  for (const name of ENDPOINTS) {
    const url = options.endpoints[name];
    if (url) endpoints[name] = secure(`endpoints.${name}`, url).href;
  }
  return {
    ...options,
    issuer: located.issuer,
    discoveryUrl: secure('discoveryUrl', options.discoveryUrl ?? located.discoveryUrl),
    endpoints,
    profile: preset ? complete(preset) : (profileNamed(options.profile) ?? profileOfIssuer(located.issuer)),
    unset: option.unsetWarnings('the provider', given, ['tenants', 'algorithms', 'claims']),
    clientAuth: readClientAuth(options.clientAuth, options.clientSecret !== undefined),
  };
}

export function readClientOptions(options: unknown): ProviderSettings {
  const ignored = Object.fromEntries(AUTH_ONLY_OPTIONS.map((name) => [name, z.unknown().optional()]));
  return clientSettings(
    option.readOptions('createClient', option.group({ ...ignored, ...clientShape }), options),
    options,
  );
}
