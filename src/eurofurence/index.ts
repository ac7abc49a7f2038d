/**
 * The preset for Eurofurence Identity: a function from an app's options to the same options with Identity's filled in.
 * `claims.ts` has the schemas of its claims, and `scopes.ts` the known scopes. How Identity behaves is in
 * `profiles/vendors/eurofurence.ts`.
 */

import * as z from 'zod';
import { type ClientOptions, PRESET_PROFILE } from '../client/options.js';
import { locateIssuer } from '../discovery/issuer.js';
import { LanyardError } from '../errors.js';
import { eurofurence as profileV1, eurofurenceV2 as profileV2 } from '../profiles/vendors/eurofurence.js';
import * as option from '../support/options.js';
import { bothSchemas, isObject, type Schema } from '../support/schema.js';
import type { AuthOptions, ProviderOptions } from '../web/options.js';
import {
  type EurofurenceClaims,
  type EurofurenceUserinfo,
  type EurofurenceUserinfoV1,
  idTokenClaims,
  userinfoClaims,
} from './claims.js';
import type { EurofurenceScope } from './scopes.js';

export type { EurofurenceClaims, EurofurenceScope, EurofurenceUserinfo, EurofurenceUserinfoV1 };

const ISSUER = 'https://identity.eurofurence.org/';

type ApiVersion = 'v1' | 'v2';

const apiVersion = option.orDefault(z.enum(['v1', 'v2'], 'must be "v1" or "v2"'), 'v2');

/** The options that the preset adds or changes. The others pass through. */
interface Preset<Claims, Userinfo, Api> {
  /** Default: the live service. The addresses of the API follow it. */
  issuer?: string | undefined;
  /** The version of Identity's API to call for userinfo and introspection. Default `v2`. */
  api?: Api;
  scopes?: EurofurenceScope | readonly EurofurenceScope[];
  /** Checked in addition to Identity's own claims. */
  claims?: Schema<Claims>;
  userinfoClaims?: Schema<Userinfo>;
}

type UserinfoOf<Api> = Api extends 'v1' ? EurofurenceUserinfoV1 : EurofurenceUserinfo;
type ForAuth<Claims, Userinfo, Api, Data> = AuthOptions<
  EurofurenceClaims & Claims,
  UserinfoOf<Api> & Userinfo,
  Data
>;
type ForClient<Claims, Userinfo, Api> = ProviderOptions<
  EurofurenceClaims & Claims,
  UserinfoOf<Api> & Userinfo
>;
type Given<Options, Claims, Userinfo, Api> = Omit<Options, keyof Preset<Claims, Userinfo, Api>> &
  Preset<Claims, Userinfo, Api>;

function both(ours: Schema<object>, name: string, given: unknown): Schema<object> | undefined {
  return bothSchemas(ours, option.readOption(name, option.schema.optional(), given));
}

/** Options for `createAuth` at Eurofurence Identity. The default scopes are `openid profile email offline_access`. */
export function eurofurence<
  Claims extends object = object,
  Userinfo extends object = object,
  Api extends ApiVersion = 'v2',
  Data extends object = object,
>(
  options: Given<ForAuth<Claims, Userinfo, Api, Data>, Claims, Userinfo, Api>,
): ForAuth<Claims, Userinfo, Api, Data>;
/** Options for `createClient`, or for one of several `providers`, at Eurofurence Identity. */
export function eurofurence<
  Claims extends object = object,
  Userinfo extends object = object,
  Api extends ApiVersion = 'v2',
>(options: Given<ForClient<Claims, Userinfo, Api>, Claims, Userinfo, Api>): ForClient<Claims, Userinfo, Api>;
export function eurofurence(given: Given<ClientOptions, object, object, ApiVersion>): object {
  if (!isObject(given)) throw new LanyardError('invalid_config', 'eurofurence needs an object of options.');
  const { api: typedVersion, ...options } = given;
  if (options.profile)
    throw option.badOption('profile', 'cannot be given to eurofurence(), which has its own');
  const version = option.readOption('api', apiVersion, typedVersion);
  const issuer = options.issuer ?? ISSUER;
  const api = `${locateIssuer(option.readOption('issuer', option.url, issuer)).issuer}/api/${version}`;
  const endpoints = {
    ...options.endpoints,
    // The discovered userinfo endpoint only repeats the claims of the sign-in.
    userinfo_endpoint: options.endpoints?.userinfo_endpoint || `${api}/userinfo`,
    introspection_endpoint: options.endpoints?.introspection_endpoint || `${api}/introspect`,
  };
  return {
    ...options,
    issuer,
    scopes: (option.isBlank(options.scopes) ? undefined : options.scopes) ?? [
      'openid',
      'profile',
      'email',
      'offline_access',
    ],
    endpoints,
    [PRESET_PROFILE]: version === 'v2' ? profileV2 : profileV1,
    introspectionAuth: options.introspectionAuth || 'bearer_secret',
    claims: both(idTokenClaims, 'claims', options.claims),
    userinfoClaims: both(userinfoClaims[version], 'userinfoClaims', options.userinfoClaims),
  };
}
