import type { Client } from '../../client/client.js';
import { type ErrorCode, LanyardError } from '../../errors.js';
import { type AccessTokenChecks, readRequirements } from '../../incoming/access-token.js';
import type { TokenInfo } from '../../provider/introspection.js';
import { isSendable } from '../../tokens/tokens.js';
import { json, retryHeader } from '../http/responses.js';
import { checkClient, metadataUrlOf } from './resource-metadata.js';

/**
 * Takes an Authorization header, and gives either what the provider says of its token or the response that refuses it.
 * The two are separate fields because `instanceof Response` is unsafe: some servers replace that global, and the guard
 * would then fail open.
 */
export type BearerGuard = (
  authorization: string | null | undefined,
) => Promise<{ token: TokenInfo; refusal?: undefined } | { token?: undefined; refusal: Response }>;

interface Asked {
  scopes: string[];
  resource?: string;
}

/** RFC 6750, 3. With a `resource`, it also tells a client that has no token how to get one (RFC 9728, 5.1). */
function challenge({ scopes, resource }: Asked, error?: ErrorCode): Record<string, string> {
  const namesScopes = scopes.length > 0 && (resource !== undefined || error === 'insufficient_scope');
  const parameters = [
    error && `error="${error}"`,
    namesScopes && `scope="${scopes.join(' ')}"`,
    resource && `resource_metadata="${metadataUrlOf(resource)}"`,
  ];
  return { 'www-authenticate': `Bearer ${parameters.filter(Boolean).join(', ')}`.trimEnd() };
}

function refusal(error: LanyardError, asked: Asked): Response {
  if (error.status >= 500) {
    const error_description = 'The token cannot be checked at the moment.';
    return json(503, { error: 'temporarily_unavailable', error_description }, retryHeader(error));
  }
  const body = { error: error.code, error_description: error.message };
  return json(error.status, body, challenge(asked, error.code));
}

export function bearerGuard(client: Client, requirements: AccessTokenChecks): BearerGuard {
  checkClient('requireToken', client);
  const wanted = readRequirements('requireToken', requirements);
  return async (authorization) => {
    if (!authorization || !/^bearer( |$)/i.test(authorization)) {
      const error_description = 'Send an access token in the header "Authorization: Bearer ...".';
      return { refusal: json(401, { error: 'invalid_token', error_description }, challenge(wanted)) };
    }
    try {
      const token = authorization.slice('bearer'.length).trim();
      if (!isSendable(token)) throw new LanyardError('invalid_token', 'The bearer token is malformed.');
      return { token: await client.verifyAccessToken(token, wanted) };
    } catch (error) {
      if (error instanceof LanyardError) return { refusal: refusal(error, wanted) };
      throw error;
    }
  };
}
