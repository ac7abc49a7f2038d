import { type Client, emitterOf, issuersOf } from '../../client/client.js';
import { LanyardError } from '../../errors.js';
import { resourceShape } from '../../incoming/access-token.js';
import * as option from '../../support/options.js';
import { errorAnswer } from '../http/error-pages.js';
import type { RequestInfo } from '../http/request-info.js';
import { json, methodNotAllowed } from '../http/responses.js';

/** The document by which a caller, such as an MCP client, finds an API's provider (RFC 9728). */

export interface ResourceOptions {
  /** The API's own URL, exactly as `requireToken` has it. */
  resource: string;
  /** The scopes that a caller should ask for. */
  scopes?: string | readonly string[];
}

const shape = option.group({ resource: resourceShape, scopes: option.scopeList.default([]) });

/** The document is public, and a client may run in a page of any origin. */
const CORS = { 'access-control-allow-origin': '*' };

/** RFC 9728, 3.1: the well-known part goes between the host and the path. */
export function metadataUrlOf(resource: string): URL {
  const { origin, pathname } = new URL(resource);
  return new URL(`${origin}/.well-known/oauth-protected-resource${pathname === '/' ? '' : pathname}`);
}

export function checkClient(owner: string, client: Client): void {
  if (typeof client?.verifyAccessToken !== 'function')
    throw new LanyardError('invalid_config', `${owner} needs a client: createClient(...), or auth.client.`);
}

export interface ResourceDocument {
  isAt(info: RequestInfo): boolean;
  answer(info: RequestInfo): Promise<Response>;
}

export function resourceDocument(client: Client, options: ResourceOptions): ResourceDocument {
  checkClient('resourceMetadata', client);
  const { resource, scopes } = option.readOptions('resourceMetadata', shape, options);
  const { pathname } = metadataUrlOf(resource);
  return {
    isAt: ({ target }) => target === pathname || target.startsWith(`${pathname}?`),
    async answer(info) {
      if (info.method === 'OPTIONS')
        return new Response(null, { status: 204, headers: { ...CORS, 'access-control-allow-headers': '*' } });
      if (info.method !== 'GET' && info.method !== 'HEAD')
        return methodNotAllowed('Use GET.', ['GET', 'HEAD', 'OPTIONS']);
      try {
        const document = {
          resource,
          authorization_servers: await issuersOf(client),
          bearer_methods_supported: ['header'],
          ...(scopes.length > 0 && { scopes_supported: scopes }),
        };
        return json(200, document, CORS);
      } catch (error) {
        return errorAnswer(emitterOf(client), error, info);
      }
    },
  };
}
