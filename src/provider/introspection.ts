import { LanyardError } from '../errors.js';
import { isObject } from '../support/schema.js';
import { outage, retryIfReset } from '../transport/http.js';
import { asList, asNumber, asText, asWords, withoutNulls } from '../transport/spelling.js';
import { bearerSecret } from './client-auth.js';
import { lookupFailure, refusesToken } from './failures.js';
import type { Provider } from './provider.js';
import { type Build, callProvider } from './request.js';

/** What the provider says about an active token (RFC 7662). Times are seconds since 1970. */
export interface TokenInfo {
  readonly active: true;
  /** The user, or for client credentials often the client. */
  readonly sub?: string;
  readonly client_id?: string;
  /** Always a list, possibly empty. */
  readonly aud: readonly string[];
  readonly scope?: string;
  /** `scope`, as a list. */
  readonly scopes: readonly string[];
  readonly exp?: number;
  readonly iat?: number;
  readonly nbf?: number;
  readonly [field: string]: unknown;
}

export type Introspection = TokenInfo | { readonly active: false };

function readTime(body: Record<string, unknown>, name: string): number | undefined {
  const time = asNumber(body[name]);
  if (time !== undefined || body[name] == null) return time;
  throw new LanyardError(
    'invalid_response',
    `The "${name}" in the provider's introspection is not a number.`,
  );
}

/** Some providers look only among the kind of token that `hint` names. */
export async function introspect(
  provider: Provider,
  token: string,
  hint?: 'access_token',
): Promise<Introspection> {
  const { settings } = provider;
  const auth = settings.introspectionAuth === 'bearer_secret' ? bearerSecret(settings) : undefined;
  const request: Build = (config, openid) =>
    openid.tokenIntrospection(config, token, hint && { token_type_hint: hint });
  const answer = await retryIfReset(() =>
    callProvider(provider, ['introspection_endpoint'], request, { auth }),
  );
  const profile = await provider.profile();
  if (refusesToken(answer, profile)) return { active: false };
  if (!answer.ok) throw lookupFailure(answer, profile);

  const body = isObject(answer.json) ? answer.json : {};
  if (body.active === false || body.active === 'false') return { active: false };
  if (body.active !== true) throw outage(answer, ' without JSON that says whether the token is "active"');
  const scopes = asWords(body.scope) ?? [];
  // Some providers repeat the token, in a field of their choosing.
  const fields = Object.entries(body).filter(([, value]) => value !== token);
  return {
    ...withoutNulls({
      ...Object.fromEntries(fields),
      sub: asText(body.sub),
      client_id: asText(body.client_id ?? body.azp),
      scope: scopes.join(' ') || undefined,
      exp: readTime(body, 'exp'),
      nbf: readTime(body, 'nbf'),
      iat: asNumber(body.iat),
    }),
    active: true,
    aud: asList(body.aud) ?? [],
    scopes,
  };
}
