import * as z from 'zod';
import { requestGrant } from '../provider/grants.js';
import type { Provider } from '../provider/provider.js';
import * as option from '../support/options.js';
import { type ApiClient, Apis } from './api.js';
import { wholeOrigin } from './api-table.js';
import { grantedToken } from './granted-token.js';
import { TokenSource } from './token-source.js';

/** Which token an app asks for in its own name, or in a caller's, and where it may go. */
export interface ServiceOptions {
  audience?: string | readonly string[];
  /** RFC 8707. Some providers, oidc-provider among them, take this in place of `audience`. */
  resource?: string | readonly string[];
  scopes?: string | readonly string[];
  /** Origins that may receive the token, besides the provider's own. */
  apis: string | readonly string[];
}

const shape = z.lazy(() =>
  option.group({
    audience: option.list(option.text).default([]),
    resource: option.list(option.text).default([]),
    scopes: option.scopeList.default([]),
    apis: option.list(option.url.transform(wholeOrigin)),
  }),
);

/** `parameters` lacks the audience, which each grant spells in its own way. */
export function readServiceOptions(owner: string, provider: Provider, options: ServiceOptions) {
  const { audience, resource, scopes, apis } = option.readOptions(owner, shape, options);
  const parameters = new URLSearchParams(resource.map((each): [string, string] => ['resource', each]));
  if (scopes.length > 0) parameters.set('scope', scopes.join(' '));
  return { audience, parameters, apis: new Apis(provider, apis) };
}

/** Calls that the app makes in its own name, with client credentials. */
export function createService(provider: Provider, options: ServiceOptions): ApiClient {
  const { audience, parameters, apis } = readServiceOptions('service', provider, options);
  if (audience.length > 0) parameters.set('audience', audience.join(' '));
  const token = grantedToken(provider, async (grantOptions) => {
    const result = await requestGrant(provider, 'client_credentials', parameters, grantOptions);
    if (result.outcome !== 'granted') throw result.error;
    return result.access;
  });
  const source = new TokenSource(token, provider.http.timeoutMs);
  return apis.clientFor(() => source);
}
