import * as z from 'zod';
import { clientSettings, clientShape } from '../../client/options.js';
import type { ApiClient } from '../../outgoing/api.js';
import { apiEntries } from '../../outgoing/api-table.js';
import * as option from '../../support/options.js';
import type { IdTokenClaims, UserClaims } from '../../verify/claims.js';

/** What `onLogin` is told. `fetch`, `json` and `userinfo` use the new access token. */
export interface Login<Claims = object, Userinfo = object, Data = object>
  extends Pick<ApiClient, 'fetch' | 'json'> {
  user: IdTokenClaims & Claims;
  /** The scopes that the provider granted. */
  scopes: readonly string[];
  /** With `providers`, the name of this one. */
  provider: string | undefined;
  /** The callback request. */
  request: Request;
  userinfo(): Promise<UserClaims & Userinfo>;
  /** Sets these fields of `session.data`. After a step-up, the others stay as they were. */
  setData(data: Partial<Data>): void;
}

const RESERVED_PARAMS =
  /^(client_id|client_secret|code_challenge(_method)?|nonce|redirect_uri|request(_uri)?|response_type|scope|state)$/;

/** These decide what a token is good for or how strong the sign-in is, so no visitor may choose them. */
const NOT_FROM_QUERY =
  /^(audience|resource|max_age|acr_values|claims|authorization_details|prompt|response_mode|id_token_hint|dpop_jkt)$/i;

/** The parameters that restrict who may sign in, or how. `hd` is a domain that the user must belong to. */
export const RESTRICTING_PARAMS = ['acr_values', 'max_age', 'claims', 'hd'];

export const parameters = z.record(
  z.string(),
  z.union([z.string(), z.number(), z.boolean(), z.undefined()], 'must be a string'),
  'must be an object',
);

const logoutShape = option
  .group({
    atProvider: option.flag.default(true),
    // Kept as typed: providers compare it with the registered one letter by letter.
    redirectUri: option.orUnset(
      option.text.refine(
        (url) => /^\/(?![/\\])\S*$/.test(url) || option.url.safeParse(url).success,
        'must be a full URL, or a path such as "/bye"',
      ),
    ),
    params: parameters.default({}),
    revoke: option.flag.optional(),
    idTokenHint: option.flag.default(true),
    frontChannel: option.flag.default(false),
  })
  .prefault({});

/** The options of `createAuth` that each provider may have for itself. */
export const connectionShape = {
  ...clientShape,
  scopes: option.orDefault(option.scopeList, ['openid', 'profile', 'email']),
  refreshTokens: option.flag.default(false),
  apis: apiEntries.default([]),
  audience: option.list(option.text).default([]),
  authorizationParams: parameters.default({}),
  loginParams: option
    .list(
      option.text.refine(
        (name) => !RESERVED_PARAMS.test(name) && !NOT_FROM_QUERY.test(name),
        'may not come from a query: use auth.loginUrl()',
      ),
    )
    .default([]),
  par: option.flag.default(false),
  mergeUserinfo: option.flag.default(false),
  logout: logoutShape,
  roles: z
    .custom<
      boolean | ((user: IdTokenClaims, provider: string | undefined, session: { data: object }) => unknown)
    >((value) => typeof value === 'boolean' || typeof value === 'function', 'must be true or a function')
    .optional(),
  claimsFrom: option.orUnset(z.enum(['id_token', 'userinfo'], 'must be "id_token" or "userinfo"')),
  onLogin: option.callback<(login: Login) => unknown>().optional(),
};

function asStrings(values: z.output<typeof parameters>): Record<string, string> {
  return Object.fromEntries(
    Object.entries(values).flatMap(([name, value]) =>
      value === undefined || (value === '' && name !== 'max_age') ? [] : [[name, String(value)]],
    ),
  );
}

export function checkAuthorizationParams(
  owner: string,
  given: z.output<typeof parameters>,
): Record<string, string> {
  const params = asStrings(given);
  const refuse = (name: string, problem: string) => option.badOption(`${owner}.${name}`, problem);
  const reserved = Object.keys(params).find((name) => RESERVED_PARAMS.test(name));
  if (reserved) throw refuse(reserved, 'is set by Lanyard, from "scopes", "baseUrl" and the other options');
  if (!/^(query|form_post)$/.test(params.response_mode ?? 'query')) {
    throw refuse('response_mode', 'must be "query" or "form_post"');
  }
  if (!/^\d{1,10}$/.test(params.max_age ?? '0')) throw refuse('max_age', 'must be a whole number of seconds');
  return params;
}

/** `given` is what `read` was read from. */
export function connectionSettings(read: z.output<z.ZodObject<typeof connectionShape>>, given: unknown) {
  const { refreshTokens, apis, audience, loginParams, par, mergeUserinfo, roles, claimsFrom, onLogin } = read;
  const client = clientSettings(read, given);
  const guards = [
    'onLogin',
    ...RESTRICTING_PARAMS.map((name) => `authorizationParams.${name}`),
    ...apis.flatMap((_api, i) => ['audience', 'resource', 'scopes'].map((name) => `apis.${i}.${name}`)),
  ];
  return {
    client: { ...client, unset: [...client.unset, ...option.unsetWarnings('the provider', given, guards)] },
    scopes: [...new Set(read.scopes.includes('openid') ? read.scopes : ['openid', ...read.scopes])],
    authorizationParams: checkAuthorizationParams('authorizationParams', read.authorizationParams),
    logout: { ...read.logout, params: asStrings(read.logout.params) },
    refreshTokens,
    apis,
    audience,
    loginParams,
    par,
    mergeUserinfo,
    roles,
    claimsFrom,
    onLogin,
  };
}

export type ConnectionSettings = ReturnType<typeof connectionSettings>;
