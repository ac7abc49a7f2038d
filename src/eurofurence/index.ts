import type { ClientOptions } from '../client/options.js';
import { locateIssuer } from '../discovery/issuer.js';
import { LanyardError } from '../errors.js';
import * as option from '../options.js';
import { isObject, type Schema } from '../schema.js';
import type { AuthOptions } from '../web/options.js';
import { type EurofurenceClaims, type EurofurenceUserinfo, idTokenClaims, userinfoClaims } from './claims.js';
import type { EurofurenceScope } from './scopes.js';

export type { EurofurenceClaims, EurofurenceScope, EurofurenceUserinfo };

const ISSUER = 'https://identity.eurofurence.org/';

/** The options that the preset changes. The others pass through. */
interface Preset<Claims, Userinfo> {
  /** Default: the live service. The addresses of the API follow it. */
  issuer?: string | undefined;
  /** Checked in addition to Identity's own claims. */
  claims?: Schema<Claims>;
  userinfoClaims?: Schema<Userinfo>;
}

type ForAuth<Claims, Userinfo> = AuthOptions<EurofurenceClaims & Claims, EurofurenceUserinfo & Userinfo>;
type ForClient<Claims, Userinfo> = ClientOptions<EurofurenceClaims & Claims, EurofurenceUserinfo & Userinfo>;
type Given<Options, Claims, Userinfo> = Omit<Options, keyof Preset<Claims, Userinfo> | 'scopes'> &
  Preset<Claims, Userinfo>;

/** A schema that needs both to pass, and gives both outputs. */
function both(ours: Schema<object>, name: string, given: unknown): Schema<object> {
  const theirs = option.readOption(name, option.schema.optional(), given);
  if (!theirs) return ours;
  const validate = async (value: unknown) => {
    const first = await ours['~standard'].validate(value);
    if (first.issues) return first;
    const second = await theirs['~standard'].validate({ ...(isObject(value) && value), ...first.value });
    return second.issues ? second : { value: { ...first.value, ...second.value } };
  };
  return { '~standard': { vendor: theirs['~standard'].vendor, validate } };
}

/** Options for `createAuth` at Eurofurence Identity. The default scopes are `openid profile email offline_access`. */
export function eurofurence<Claims extends object = object, Userinfo extends object = object>(
  options: Given<ForAuth<Claims, Userinfo>, Claims, Userinfo> & {
    scopes?: EurofurenceScope | readonly EurofurenceScope[];
  },
): ForAuth<Claims, Userinfo>;
/** Options for `createClient` at Eurofurence Identity. */
export function eurofurence<Claims extends object = object, Userinfo extends object = object>(
  options: Given<ForClient<Claims, Userinfo>, Claims, Userinfo>,
): ForClient<Claims, Userinfo>;
export function eurofurence(options: Given<ClientOptions, object, object> & { scopes?: unknown }): object {
  if (!isObject(options)) throw new LanyardError('invalid_config', 'eurofurence needs an object of options.');
  const issuer = options.issuer ?? ISSUER;
  const api = `${locateIssuer(option.readOption('issuer', option.url, issuer)).issuer}/api/v2`;
  return {
    ...options,
    issuer,
    scopes: options.scopes ?? ['openid', 'profile', 'email', 'offline_access'],
    endpoints: {
      ...options.endpoints,
      // The discovered userinfo endpoint only repeats the claims of the sign-in.
      userinfo_endpoint: options.endpoints?.userinfo_endpoint ?? `${api}/userinfo`,
      introspection_endpoint: options.endpoints?.introspection_endpoint ?? `${api}/introspect`,
    },
    introspectionAuth: options.introspectionAuth ?? 'bearer_secret',
    claims: both(idTokenClaims, 'claims', options.claims),
    userinfoClaims: both(userinfoClaims, 'userinfoClaims', options.userinfoClaims),
  };
}
