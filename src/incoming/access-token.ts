import { issuerNames } from '../discovery/issuer.js';
import { LanyardError } from '../errors.js';
import type { Introspection, TokenInfo } from '../provider/introspection.js';
import type { Provider } from '../provider/provider.js';
import * as option from '../support/options.js';
import { asText } from '../transport/spelling.js';

/** What an API demands of a token. */
export interface TokenRequirements {
  /** This API's name at the provider. The token's `aud` must hold exactly this. */
  audience: string;
  /** The token must have every one. */
  scopes?: string | readonly string[];
}

const shape = option.group({ audience: option.text, scopes: option.scopeList.default([]) });

export function readRequirements(owner: string, requirements: unknown) {
  return option.readOptions(owner, shape, requirements ?? {});
}

/** Hydra tells the kind in `token_use`, Keycloak in `typ`, and others in `token_type`. */
function isAccessToken({ token_use, token_type, typ }: TokenInfo): boolean {
  if (token_use !== undefined && token_use !== 'access_token') return false;
  return ![token_type, typ].some((kind) =>
    /refresh|offline|logout|(^|:)id(.?token)?$/i.test(asText(kind) ?? ''),
  );
}

export async function checkAccessToken(
  { discovery, settings }: Provider,
  info: Introspection,
  { audience, scopes }: ReturnType<typeof readRequirements>,
): Promise<TokenInfo> {
  const refuse = (check: string, detail: string) =>
    new LanyardError('invalid_token', `The access token failed the "${check}" check: ${detail}.`);
  const now = Date.now() / 1000;

  if (!info.active) throw refuse('active', 'it is unknown, expired or revoked');
  if (!isAccessToken(info)) throw refuse('token_use', 'it is another kind of token');
  if (info.cnf !== undefined || asText(info.token_type)?.toLowerCase() === 'dpop') {
    throw refuse('cnf', 'it is bound to a key, and cannot be used as a bearer token');
  }
  const issuers = issuerNames((await discovery.metadata()).issuer, settings.tenants);
  if (info.iss !== undefined && !issuers.some((name) => name === info.iss)) {
    throw refuse('iss', 'it is from another issuer');
  }
  if (settings.tenants && info.tid !== undefined && !settings.tenants.some((tenant) => tenant === info.tid)) {
    throw refuse('tid', 'it is from a tenant that "tenants" does not list');
  }
  if (info.exp !== undefined && info.exp <= now) throw refuse('exp', 'it has expired');
  if (info.nbf !== undefined && info.nbf > now + settings.clockTolerance)
    throw refuse('nbf', 'it is not valid yet');
  if (!info.aud.includes(audience)) throw refuse('aud', `it was not issued for the audience "${audience}"`);

  const missing = scopes.filter((scope) => !info.scopes.includes(scope));
  if (missing.length === 0) return info;
  throw new LanyardError('insufficient_scope', `The access token lacks the scope ${missing.join(', ')}.`);
}
