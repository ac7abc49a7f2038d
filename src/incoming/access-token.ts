/**
 * Checks an access token that a caller has sent to the app's API. `introspector.ts` asks the provider about it, or
 * `jwt-access-token.ts` verifies it as a JWT. `token-kind.ts` refuses ID and refresh tokens. This file then compares
 * the token with what the API requires: audience, client, scopes and role.
 */

import * as z from 'zod';
import { issuerNames } from '../discovery/issuer.js';
import { LanyardError } from '../errors.js';
import type { Introspection, TokenInfo } from '../provider/introspection.js';
import type { Provider } from '../provider/provider.js';
import * as option from '../support/options.js';
import { isObject } from '../support/schema.js';
import { asText } from '../transport/spelling.js';
import { refusal } from '../verify/trust.js';
import { isAccessIntrospection } from './token-kind.js';

/** What an API demands of a token. */
export interface TokenRequirements {
  /** This API's name at the provider. The token's `aud` must hold exactly this. */
  audience: string;
  /** This API's own URL. It is the default `audience`, and a guard's challenges then name its `resourceMetadata`. */
  resource?: string;
  /** The token must have been issued to one of these clients. */
  clients?: string | readonly string[];
  /** The token must have every one. */
  scopes?: string | readonly string[];
  /** The token must have this role, or one of these, where the provider's profile says that roles are. */
  role?: string | readonly string[];
}

/** `resource` may stand in place of `audience`. So may `clients`, for providers whose tokens name no audience. */
export type AccessTokenChecks =
  | TokenRequirements
  | (Partial<TokenRequirements> & Required<Pick<TokenRequirements, 'resource'>>)
  | (Partial<TokenRequirements> & Required<Pick<TokenRequirements, 'clients'>>);

/** Kept as it is written, since clients and providers compare it as text (RFC 9728, 3.3). */
export const resourceShape = option.text.refine(
  (text) => option.url.safeParse(text).success && !/[?#]/.test(text),
  'must be the full URL of this API, such as "https://api.example.com/mcp", with no query',
);

const shape = z.lazy(() =>
  option.group({
    audience: option.text.optional(),
    resource: resourceShape.optional(),
    clients: option
      .list(option.text)
      .refine((clients) => clients.length > 0, 'must list at least one client')
      .optional(),
    scopes: option.scopeList.default([]),
    role: option.roleList.optional(),
  }),
);

type ReadChecks = z.output<typeof shape> & {
  /** The token must name one of these. With none, `clients` decides alone. */
  audiences: string[];
  warnings: string[];
};

/** Marks requirements that have been validated, so that a guard can pass them with each token at no cost. */
const ALREADY_READ = Symbol.for('lanyard-oidc.requirements');

export function readRequirements(owner: string, given: unknown): ReadChecks & AccessTokenChecks {
  if (isObject(given) && Object.hasOwn(given, ALREADY_READ)) return given as ReadChecks & AccessTokenChecks;
  const read = option.readOptions(owner, shape, given ?? {});
  const { audience, resource } = read;
  // Some clients parse the resource before they send it, which adds a slash to a bare origin.
  const audiences = audience ? [audience] : resource ? [resource, new URL(resource).href] : [];
  const wanted = { ...read, audiences, warnings: option.unsetWarnings(owner, given, ['scopes']) };
  // An environment variable that is not set must not drop a check.
  const unset = (['audience', 'resource', 'clients', 'role'] as const).find(
    (name) => isObject(given) && name in given && !wanted[name],
  );
  if (unset || !(audience || resource || wanted.clients)) {
    throw option.badOption(
      unset ?? 'audience',
      `is missing${unset ? '' : ': give it, or "clients" or "resource"'}`,
    );
  }
  return Object.defineProperty(wanted, ALREADY_READ, { value: true }) as ReadChecks & AccessTokenChecks;
}

const refuse = refusal('access token');

/** Checks the kind and the issuer of an introspected token. A JWT gets the same checks as it is verified. */
export async function checkIntrospected(
  provider: Provider,
  token: string,
  info: Introspection,
  wanted: ReadChecks,
): Promise<TokenInfo> {
  if (!info.active) throw refuse('active', 'it is unknown, expired or revoked');
  if (!(await isAccessIntrospection(provider, token, info, wanted.audiences.length > 0)))
    throw refuse('token_use', 'it is not known to be an access token; see "profile" and "isAccessToken"');
  const { discovery, settings } = provider;
  const issuers = issuerNames((await discovery.metadata()).issuer, settings.tenants);
  if (info.iss !== undefined && !issuers.some((name) => name === info.iss)) {
    throw refuse('iss', 'it is from another issuer');
  }
  if (settings.tenants && info.tid !== undefined && !settings.tenants.some((tenant) => tenant === info.tid)) {
    throw refuse('tid', 'it is from a tenant that "tenants" does not list');
  }
  return info;
}

export async function checkAccessToken(
  provider: Provider,
  info: TokenInfo,
  { audiences, clients, scopes, role }: ReadChecks,
): Promise<TokenInfo> {
  const now = Date.now() / 1000;
  if (
    info.cnf !== undefined ||
    [info.token_type, info.typ].some((kind) => asText(kind)?.toLowerCase() === 'dpop')
  ) {
    throw refuse('cnf', 'it is bound to a key, and cannot be used as a bearer token');
  }
  if (info.exp !== undefined && info.exp <= now) throw refuse('exp', 'it has expired');
  if (info.nbf !== undefined && info.nbf > now + provider.settings.clockTolerance)
    throw refuse('nbf', 'it is not valid yet');
  if (audiences.length > 0 && !audiences.some((audience) => info.aud.includes(audience)))
    throw refuse('aud', `it was not issued for the audience "${audiences[0]}"`);
  if (clients && !clients.some((client) => client === info.client_id)) {
    throw refuse('client_id', 'it was issued to a client that this API does not list');
  }
  let missing = scopes.filter((scope) => !info.scopes.includes(scope));
  // A scope's short name does not say whose it is. The audience does.
  if (missing.length > 0 && audiences.length > 0) {
    const { scopeInToken } = await provider.profile();
    missing = missing.filter((scope) => !info.scopes.includes(scopeInToken(scope)));
  }
  if (missing.length > 0)
    throw new LanyardError('insufficient_scope', `The access token lacks the scope ${missing.join(', ')}.`);
  if (role && !(await provider.profile()).accessTokenRoles(info).some((held) => role.includes(held)))
    throw new LanyardError('insufficient_scope', `The access token lacks the role ${role.join(' or ')}.`);
  return info;
}
