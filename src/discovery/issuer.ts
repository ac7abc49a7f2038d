import { LanyardError, quoted } from '../errors.js';
import { aliasOf } from '../profiles/index.js';
import { parseUrl, withoutLastSlash } from '../transport/urls.js';

const WELL_KNOWN = '/.well-known/openid-configuration';
const TENANT = '{tenantid}';

/** From the issuer as it was typed: one spelling of it, and the address of its metadata. */
export function locateIssuer(typed: URL): { issuer: string; discoveryUrl: URL } {
  const path = withoutLastSlash(typed.pathname);
  const issuerPath = path.endsWith(WELL_KNOWN) ? path.slice(0, -WELL_KNOWN.length) : path;
  const issuer = typed.origin + withoutLastSlash(issuerPath);
  return { issuer, discoveryUrl: new URL(issuer + WELL_KNOWN + typed.search) };
}

function segments(issuer: string): string[] {
  return withoutLastSlash(parseUrl(issuer)?.href ?? issuer)
    .replace(encodeURI(TENANT), TENANT)
    .split('/');
}

/** OpenID Connect Discovery 4.3: the metadata must be that of the issuer that was asked for. */
export function checkDiscoveredIssuer(
  discovered: unknown,
  configured: string,
  tenants: readonly string[] | undefined,
  hint: string | undefined,
): asserts discovered is string {
  const wanted = segments(configured);
  const found = typeof discovered === 'string' ? segments(discovered) : [];
  const isTenant = (part: string, index: number) => part === TENANT && index > 2;
  if (found.length !== wanted.length || !found.every((part, i) => part === wanted[i] || isTenant(part, i))) {
    throw new LanyardError(
      'invalid_config',
      `The "issuer" option is "${configured}", but the issuer in the provider's metadata is ${quoted(discovered)}. ` +
        'Set "issuer" to the provider\'s value, and "discoveryUrl" if it is reached under another address.' +
        (hint ? ` ${hint}` : ''),
    );
  }
  if (found.some(isTenant) && !tenants) {
    throw new LanyardError(
      'invalid_config',
      `The issuer ${quoted(discovered)} stands for every tenant of the provider. ` +
        'List the tenant ids that may sign in, in the "tenants" option.',
    );
  }
}

/** The discovered issuer, or each tenant's if it is a template. */
export function tenantIssuers(discovered: string, tenants: readonly string[] = []): string[] {
  return discovered.includes(TENANT)
    ? tenants.map((tenant) => discovered.replace(TENANT, tenant))
    : [discovered];
}

/** The exact values of `iss` that stand for the discovered issuer: for one tenant, or for any of several. */
export function issuerNames(discovered: string, tenants?: readonly string[]): string[] {
  const alias = aliasOf(discovered);
  return alias ? [discovered, alias] : tenantIssuers(discovered, tenants);
}
