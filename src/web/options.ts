import * as z from 'zod';
import {
  type AUTH_ONLY_OPTIONS,
  type ClientOptions,
  clientSettings,
  clientShape,
} from '../client/options.js';
import { isStore, type Store } from '../stores/store.js';
import * as option from '../support/options.js';
import { requireSecure } from '../transport/urls.js';
import type { OnError } from './http/error-pages.js';
import type { RoutePaths } from './http/site.js';
import type { Login } from './sign-in/admission.js';

const DAY = 24 * 60 * 60;

/** Options of `createAuth`. Durations are seconds. */
export interface AuthOptions<Claims = object, Userinfo = object> extends ClientOptions<Claims, Userinfo> {
  /** The app's public URL, which may have a path. Required: `undefined` is refused at start. */
  baseUrl: string | undefined;
  /** At least 32 characters. Of several, the first seals and all open. Required: `undefined` is refused at start. */
  secret: string | undefined | readonly (string | undefined)[];
  /** Default `openid profile email`. */
  scopes?: string | readonly string[];
  /** Ask for a refresh token, in the way that this provider wants. */
  refreshTokens?: boolean;
  /** Origins that may receive the access token, besides the provider's own. A path is ignored. */
  apis?: string | readonly string[];
  /** Default: the memory of this process. */
  store?: Store;
  /** The APIs that the access token is asked for, by their names at the provider. */
  audience?: string | readonly string[];
  /** Added to every authorization request. `max_age` and `acr_values` are then checked in the ID token. */
  authorizationParams?: Readonly<Record<string, string | number | boolean | undefined>>;
  /** Push authorization requests (RFC 9126). They are pushed anyway if the provider requires it. */
  par?: boolean;
  /** At sign-in, fill the gaps in `session.user` from userinfo. */
  mergeUserinfo?: boolean;
  /** Paths under `baseUrl`. Default `/auth/login`, `/auth/callback`, `/auth/logout`, `/auth/backchannel-logout` and so on. */
  routes?: {
    login?: string;
    callback?: string;
    logout?: string;
    backchannelLogout?: string;
    frontchannelLogout?: string;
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
  };
  logout?: {
    /** Go on to the provider's end-session page, if it has one. Default true. */
    atProvider?: boolean;
    /** Where the user lands afterwards. It must be registered at the provider. */
    redirectUri?: string;
    /** Added to the end-session request. */
    params?: Readonly<Record<string, string>>;
    /** Revoke the tokens wherever a session ends or a sign-in is refused. Default true, but false for Google. */
    revoke?: boolean;
    /** Send the ID token to the end-session page. Default true. */
    idTokenHint?: boolean;
    /** Serve `/auth/frontchannel-logout`, for a provider that reports logouts in a frame. */
    frontChannel?: boolean;
  };
  /** Runs before a session is stored. Throw, or return `false`, `null` or `0`, to refuse the user. `undefined` admits. */
  onLogin?: (login: Login<Claims>) => unknown;
  /** Replaces the error page of sign-in and logout. Return `undefined` to keep it. */
  onError?: OnError;
}

const RESERVED_PARAMS =
  /^(client_id|client_secret|code_challenge(_method)?|nonce|redirect_uri|request(_uri)?|response_type|scope|state)$/;

const secret = option.text.min(
  32,
  'must have at least 32 characters: make one with "openssl rand -base64 32"',
);
const lifetime = option.seconds.max(400 * DAY, 'is in seconds, and must be at most 400 days');
const route = (path: string) =>
  option.text.regex(/^(\/(?!\.\.?(\/|$))[\w.~-]+)+$/, 'must be a path such as "/auth/login"').default(path);
const parameters = z.record(
  z.string(),
  z.union([z.string(), z.number(), z.boolean(), z.undefined()], 'must be a string'),
  'must be an object',
);

const authShape = {
  baseUrl: option.url.refine(
    (url) => !url.search && !url.hash && !url.pathname.includes(';'),
    'must end with its path',
  ),
  secret: z.unknown().optional(),
  scopes: option.scopeList.default(['openid', 'profile', 'email']),
  refreshTokens: option.flag.default(false),
  apis: option.list(option.url).default([]),
  store: z.custom<Store>(isStore, 'must be a store, such as redisStore(client)').optional(),
  audience: option.list(option.text).default([]),
  authorizationParams: parameters.default({}),
  par: option.flag.default(false),
  mergeUserinfo: option.flag.default(false),
  routes: option
    .group({
      login: route('/auth/login'),
      callback: route('/auth/callback'),
      logout: route('/auth/logout'),
      backchannelLogout: route('/auth/backchannel-logout'),
      frontchannelLogout: route('/auth/frontchannel-logout'),
    })
    .prefault({}),
  session: option
    .group({
      idleTimeout: lifetime.default(7 * DAY),
      maxAge: lifetime.default(30 * DAY),
      cookieName: option.text.regex(/^[\w.-]{1,64}$/, 'may hold only letters, digits and . _ -').optional(),
      revalidateEvery: lifetime.optional(),
    })
    .prefault({}),
  logout: option
    .group({
      atProvider: option.flag.default(true),
      // Kept as typed: providers compare it with the registered one letter by letter.
      redirectUri: option.text
        .refine((url) => option.url.safeParse(url).success, 'must be a full URL')
        .optional(),
      params: parameters.default({}),
      revoke: option.flag.optional(),
      idTokenHint: option.flag.default(true),
      frontChannel: option.flag.default(false),
    })
    .prefault({}),
  onLogin: option.callback<(login: Login) => unknown>().optional(),
  onError: option.callback<OnError>().optional(),
} satisfies Record<
  Exclude<keyof AuthOptions, keyof ClientOptions> | (typeof AUTH_ONLY_OPTIONS)[number],
  z.ZodType
>;

/** An older secret may be unset, so that `[process.env.NEW, process.env.OLD]` outlives a rotation. */
function readSecrets(given: unknown): readonly [string, ...string[]] {
  const [first, ...older]: unknown[] = Array.isArray(given) ? given : [given];
  const read = (name: string, value: unknown) => option.readOption(name, secret, value);
  return [
    read('secret', first),
    ...older.flatMap((value, i) => (value ? [read(`secret.${i + 1}`, value)] : [])),
  ];
}

function asStrings(values: z.output<typeof parameters>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) => (value === undefined ? [] : [[name, String(value)]])),
  );
}

function checkAuthorizationParams(params: Record<string, string>): Record<string, string> {
  const refuse = (name: string, problem: string) => option.badOption(`authorizationParams.${name}`, problem);
  const reserved = Object.keys(params).find((name) => RESERVED_PARAMS.test(name));
  if (reserved) throw refuse(reserved, 'is set by Lanyard, from "scopes", "baseUrl" and the other options');
  if (!/^(query|form_post)$/.test(params.response_mode ?? 'query')) {
    throw refuse('response_mode', 'must be "query" or "form_post"');
  }
  if (!/^\d{1,10}$/.test(params.max_age ?? '0')) throw refuse('max_age', 'must be a whole number of seconds');
  return params;
}

/** A route of a feature that is off is not served, so that it cannot shadow one of the app's own. */
function servedRoutes({ routes, logout }: z.output<z.ZodObject<typeof authShape>>): RoutePaths {
  const { frontchannelLogout, ...always } = routes;
  const served = { ...always, ...(logout.frontChannel && { frontchannelLogout }) };
  const paths = Object.values(served);
  if (new Set(paths).size < paths.length)
    throw option.badOption('routes', 'must have a different path for each');
  return served;
}

export function readAuthOptions(options: unknown) {
  const read = option.readOptions('createAuth', option.group({ ...clientShape, ...authShape }), options);
  const web = {
    ...read,
    baseUrl: requireSecure('baseUrl', read.baseUrl, read.allowInsecureHttp),
    routes: servedRoutes(read),
    secrets: readSecrets(read.secret),
    scopes: [...new Set(read.scopes.includes('openid') ? read.scopes : ['openid', ...read.scopes])],
    authorizationParams: checkAuthorizationParams(asStrings(read.authorizationParams)),
    logout: { ...read.logout, params: asStrings(read.logout.params) },
  };
  return { client: clientSettings(read, options), web };
}

export type WebSettings = ReturnType<typeof readAuthOptions>['web'];
