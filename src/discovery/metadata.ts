/**
 * What the provider publishes. This file loads its discovery document, and `keys.ts` its signing keys. Both fetch
 * through `document.ts`, and keep the result in a `Cached`, which serves the last good copy through an outage.
 * `issuer.ts` checks that the document is the configured issuer's.
 */

import { LanyardError, quoted } from '../errors.js';
import type { Emit } from '../events.js';
import { profileOfMetadata } from '../profiles/index.js';
import type { Http } from '../transport/http.js';
import { asBoolean, asList, asText, withoutNulls } from '../transport/spelling.js';
import { isSecure, parseUrl } from '../transport/urls.js';
import { Cached } from './cached.js';
import { fetchDocument } from './document.js';
import { checkDiscoveredIssuer } from './issuer.js';

export const ENDPOINTS = [
  'authorization_endpoint',
  'token_endpoint',
  'jwks_uri',
  'userinfo_endpoint',
  'introspection_endpoint',
  'revocation_endpoint',
  'end_session_endpoint',
  'pushed_authorization_request_endpoint',
] as const;

export type EndpointName = (typeof ENDPOINTS)[number];

/** Provider addresses, under their names in the discovery document. */
export type Endpoints = { [Name in EndpointName]?: string };

/** The provider's discovery document, with the `endpoints` option applied. */
export interface Metadata extends Readonly<Endpoints> {
  readonly issuer: string;
  readonly scopes_supported?: readonly string[];
  readonly code_challenge_methods_supported?: readonly string[];
  readonly id_token_signing_alg_values_supported?: readonly string[];
  readonly token_endpoint_auth_methods_supported?: readonly string[];
  readonly authorization_response_iss_parameter_supported?: boolean;
  readonly require_pushed_authorization_requests?: boolean;
  readonly [field: string]: unknown;
}

export interface DiscoverySettings {
  issuer: string;
  discoveryUrl: URL;
  endpoints: Endpoints;
  tenants?: readonly string[];
  allowInsecureHttp: boolean;
}

function readField(name: string, value: unknown): unknown {
  if ((ENDPOINTS as readonly string[]).includes(name)) return asText(value)?.trim() || undefined;
  if (/^require_|parameter_supported$/.test(name)) return asBoolean(value);
  if (/(scopes|methods|values)_supported$/.test(name)) return asList(value);
  if (name.endsWith('_supported')) return asBoolean(value) ?? value;
  return value;
}

async function load(http: Http, settings: DiscoverySettings): Promise<Metadata> {
  const document = await fetchDocument(http, settings.discoveryUrl, 'Check "issuer" and "discoveryUrl".');
  const { issuer } = document;
  checkDiscoveredIssuer(issuer, settings.issuer, settings.tenants, profileOfMetadata(document).issuerHint);
  const fields = Object.entries(document).map(([name, value]) => [
    name,
    Object.freeze(readField(name, value)),
  ]);
  return Object.freeze({ ...withoutNulls(Object.fromEntries(fields)), ...settings.endpoints, issuer });
}

export class Discovery {
  readonly #metadata: Cached<Metadata>;
  readonly #allowInsecureHttp: boolean;

  constructor(current: { http: Http; emit: Emit }, settings: DiscoverySettings) {
    this.#metadata = new Cached(
      () => load(current.http, settings),
      Number.POSITIVE_INFINITY,
      (event) => current.emit(event),
    );
    this.#allowInsecureHttp = settings.allowInsecureHttp;
  }

  metadata(): Metadata | Promise<Metadata> {
    return this.#metadata.get();
  }

  /** An address that must exist, and be safe to send secrets or the user to. */
  async endpoint(name: EndpointName): Promise<URL> {
    const value = (await this.metadata())[name];
    const url = value === undefined ? undefined : parseUrl(value);
    if (url && isSecure(url, this.#allowInsecureHttp)) return url;
    const problem =
      value === undefined ? `has no ${name}` : `has the ${name} ${quoted(value)}, which is not https`;
    throw new LanyardError('invalid_config', `The provider's metadata ${problem}. Set "endpoints.${name}".`);
  }
}
