import type { ClientOptions } from '../client/options.js';
import type { ApiOptions } from '../outgoing/api-table.js';
import type { Store } from '../stores/store.js';
import type { Schema } from '../support/schema.js';
import type { IdTokenClaims } from '../verify/claims.js';
import type { OnError } from './http/error-pages.js';
import type { Login } from './providers/settings.js';
import type { SpaOptions } from './spa/settings.js';

/** The two usual claims need no schema here, since what the mapper gives is checked. */
type RoleClaims<Claims> = IdTokenClaims &
  Claims &
  Omit<{ readonly groups?: readonly string[]; readonly roles?: readonly string[] }, keyof Claims>;

type Roles = string | readonly string[] | undefined;

/** What `createAuth` needs to know of one provider. Durations are seconds. */
export interface ProviderOptions<Claims = object, Userinfo = object, Data = object>
  extends ClientOptions<Claims, Userinfo> {
  /** Default `openid profile email`. */
  scopes?: string | readonly string[];
  /** Ask for a refresh token, in the way that this provider wants. */
  refreshTokens?: boolean;
  /** Origins that may receive the access token, besides the provider's own, and APIs with a token of their own. */
  apis?: string | readonly (string | ApiOptions)[];
  /** The APIs that the access token is asked for, by their names at the provider. */
  audience?: string | readonly string[];
  /** Added to every authorization request. `max_age` and `acr_values` are then checked in the ID token. */
  authorizationParams?: Readonly<Record<string, string | number | boolean | undefined>>;
  /** Further parameters that the login route passes on from its query. */
  loginParams?: string | readonly string[];
  /** Push authorization requests (RFC 9126). They are pushed anyway if the provider requires it. */
  par?: boolean;
  /** At sign-in, fill the gaps in `session.user` from userinfo. */
  mergeUserinfo?: boolean;
  logout?: {
    /** Go on to the provider's end-session page, if it has one. Default true. */
    atProvider?: boolean;
    /** Where the user lands afterwards: a URL, or a path on the request's host. It must be registered at the provider. */
    redirectUri?: string;
    /** Added to the end-session request. */
    params?: Readonly<Record<string, string>>;
    /** Revoke the tokens wherever a session ends or a sign-in is refused. Default: the profile's. */
    revoke?: boolean;
    /** Send the ID token to the end-session page. Default true. */
    idTokenHint?: boolean;
    /** Serve `/auth/frontchannel-logout`, for a provider that reports logouts in a frame. */
    frontChannel?: boolean;
  };
  /**
   * Gives `session.roles`: with `true`, from where the provider's profile says. A function must not wait. If it throws,
   * or gives anything but a string or a list of strings, it grants nothing.
   */
  roles?:
    | boolean
    | ((user: RoleClaims<Claims>, provider: string | undefined, session: { data: Data }) => Roles);
  /** The one source that a check asks, and believes in full. Name it if you set `roles`. Default: the profile's, which for most is both. */
  claimsFrom?: 'id_token' | 'userinfo';
  /** Runs before a session is stored. Throw, or return `false`, `null` or `0`, to refuse the user. `undefined` admits. */
  onLogin?: (login: Login<Claims, Userinfo, Data>) => unknown;
}

/** The options that hold for an app as a whole. */
interface AppOptions<Data> {
  /**
   * The app's public URL, which may have a path, or one for each host. After the first, `https://*.shop.example` stands
   * for each subdomain. Required: `undefined` is refused at start.
   */
  baseUrl: string | undefined | readonly (string | undefined)[];
  /** Let `X-Forwarded-Host` choose among several `baseUrl`s. */
  trustProxy?: boolean;
  /** At least 32 characters. Of several, the first seals and all open. Required: `undefined` is refused at start. */
  secret: string | undefined | readonly (string | undefined)[];
  /** Default: the memory of this process. */
  store?: Store;
  /** Describes `session.data`, the app's own JSON. It must accept `{}`. */
  data?: Schema<Data>;
  /** The memory for opened sessions. Default 64 MiB, or an eighth of the heap's limit if that is less. */
  cacheBytes?: number;
  /** Paths under `baseUrl`. Default `/auth/login`, `/auth/callback`, `/auth/logout`, `/auth/backchannel-logout` and so on. */
  routes?: {
    login?: string;
    callback?: string;
    logout?: string;
    backchannelLogout?: string;
    frontchannelLogout?: string;
    session?: string;
  };
  session?: {
    /** Default 7 days. */
    idleTimeout?: number;
    /** Default 30 days. */
    maxAge?: number;
    /** Default `lanyard`. On https it gets the prefix `__Host-`. */
    cookieName?: string;
    /** Ask the provider this often whether it still accepts the user, and for their claims. Off by default. */
    revalidateEvery?: number;
    /** Where no check has confirmed the user for this long, they have no roles and a role guard answers 503. Default: no limit. */
    maxRoleAge?: number;
  };
  spa?: SpaOptions;
  /** Replaces the error page of sign-in and logout. Return `undefined` to keep it. */
  onError?: OnError;
}

/** Options of `createAuth`, for one provider. */
export interface AuthOptions<Claims = object, Userinfo = object, Data = object>
  extends ProviderOptions<Claims, Userinfo, Data>,
    AppOptions<Data> {}

type Identity =
  'issuer' | 'clientId' | 'clientSecret' | 'clientAuth' | 'discoveryUrl' | 'endpoints' | 'tenants';
/** Its callbacks may be typed by schemas of its own. */
type Entry<Claims, Userinfo, Data> = Omit<ProviderOptions, 'roles' | 'onLogin'> & {
  roles?:
    | boolean
    | { map(user: RoleClaims<Claims>, provider: string | undefined, session: { data: Data }): Roles }['map'];
  onLogin?(login: Login<Claims, Userinfo, Data>): unknown;
};

/** Options of `createAuth`, for several providers. Those that each could have for itself are their defaults. */
export interface MultiAuthOptions<Claims = object, Userinfo = object, Data = object>
  extends Omit<AuthOptions<Claims, Userinfo, Data>, Identity> {
  /** The providers by name, or a function that gives one's options, and `undefined` for an unknown name. */
  providers:
    | Readonly<Record<string, Entry<NoInfer<Claims>, NoInfer<Userinfo>, NoInfer<Data>>>>
    | ((name: string) => Resolved<Entry<NoInfer<Claims>, NoInfer<Userinfo>, NoInfer<Data>>>);
  /** The one that the app had before it had `providers`. It keeps its sessions, and its addresses without a name. */
  originalProvider?: string;
}

type Resolved<T> = T | undefined | null | Promise<T | undefined | null>;
