import { MIN_RSA_BITS, sizeIfWeak } from '../discovery/keys.js';
import { ENDPOINTS, type Metadata } from '../discovery/metadata.js';
import { refreshTokenRequest } from '../provider/authorization.js';
import type { Provider } from '../provider/provider.js';
import { ASYMMETRIC_ALGORITHMS } from '../verify/signature.js';
import type { Finding } from './findings.js';

export function checkSpelling({ issuer }: Metadata, typed: string): Finding[] {
  const found: Finding = ['ok', `The issuer is "${issuer}".`];
  if (typed === issuer) return [found];
  return [
    found,
    [
      'note',
      'You spelled it differently. Lanyard accepts that, and compares tokens with the spelling above.',
    ],
  ];
}

export async function checkEndpoints({ discovery }: Provider): Promise<Finding[]> {
  const metadata = await discovery.metadata();
  const required = ['authorization_endpoint', 'token_endpoint'];
  const names = ENDPOINTS.filter(
    (name) => name !== 'jwks_uri' && (metadata[name] || required.includes(name)),
  );
  const results = await Promise.allSettled(names.map((name) => discovery.endpoint(name)));
  const problems = results.flatMap((result): Finding[] =>
    result.status === 'rejected' ? [['PROBLEM', result.reason.message]] : [],
  );
  return problems.length > 0
    ? problems
    : [['ok', `All ${names.length} have an address that Lanyard can use.`]];
}

export async function checkKeys({ discovery, trust }: Provider): Promise<Finding[]> {
  const offered = (await discovery.metadata()).id_token_signing_alg_values_supported ?? ASYMMETRIC_ALGORITHMS;
  const accepted = offered.filter((alg) => ASYMMETRIC_ALGORITHMS.includes(alg));
  if (accepted.length === 0) {
    const fix = `Give the client an RS256 or ES256 key at the provider${offered.includes('HS256') ? ', or set "allowHS256"' : ''}.`;
    return [['PROBLEM', `ID tokens are signed only with ${offered.join(', ') || 'nothing'}. ${fix}`]];
  }
  const keys = await trust.keys.current();
  const usable: string[] = [];
  for (const alg of accepted)
    if ((await keys.matching(alg)).some((key) => !sizeIfWeak(key))) usable.push(alg);
  if (usable.length > 0) return [['ok', `${keys.count} published, fit for ${usable.join(', ')}.`]];
  const fix = `Add a signing key at the provider; an RSA key needs ${MIN_RSA_BITS} bits.`;
  return [['PROBLEM', `None of the ${keys.count} published keys can verify ${accepted.join(', ')}. ${fix}`]];
}

export function checkClock(ahead: number | undefined, tolerance: number): Finding[] {
  if (ahead === undefined)
    return [['note', 'The provider sends no Date header, so the clocks were not compared.']];
  if (Math.abs(ahead) <= 5) return [['ok', "Within 5 s of the provider's."]];
  const skew = `This machine is ${Math.abs(ahead)} s ${ahead > 0 ? 'ahead of' : 'behind'} the provider`;
  if (Math.abs(ahead) <= tolerance) return [['note', `${skew}, within the tolerance of ${tolerance} s.`]];
  return [
    ['PROBLEM', `${skew}, so good tokens may be refused. Synchronise the clocks, or raise "clockTolerance".`],
  ];
}

export async function checkProfile(provider: Provider): Promise<Finding[]> {
  const { name } = await provider.profile();
  const hint = 'If this is a vendor that has a profile, name it in the option "profile".';
  return [name === 'standard' ? ['ok', `standard. ${hint}`] : ['ok', `${name}.`]];
}

export async function checkRefreshTokens(provider: Provider): Promise<Finding[]> {
  const { offlineAccess, offlineAccessWarning } = await provider.profile();
  const { scopes, params } = await refreshTokenRequest(provider);
  const asked = [...scopes, ...Object.entries(params).map((pair) => pair.join('='))];
  if (asked.length > 0) return [['ok', `refreshTokens: true asks for ${asked.join()}.`]];
  if (offlineAccess !== 'never')
    return [
      ['note', 'No offline_access is listed: the provider gives them unasked, or needs other settings.'],
    ];
  const unasked: Finding = ['ok', 'The provider gives them unasked.'];
  return offlineAccessWarning ? [unasked, ['note', offlineAccessWarning]] : [unasked];
}

export function checkFeatures(metadata: Metadata): Finding[] {
  const features: [name: string, isOffered: unknown, otherwise?: string][] = [
    ['PKCE', metadata.code_challenge_methods_supported?.includes('S256'), 'Lanyard sends it anyway'],
    ['userinfo', metadata.userinfo_endpoint, 'session.userinfo() needs "endpoints.userinfo_endpoint"'],
    [
      'introspection',
      metadata.introspection_endpoint,
      'requireToken needs "endpoints.introspection_endpoint"',
    ],
    ['revocation', metadata.revocation_endpoint, 'tokens will outlive a logout'],
    ['end-session page', metadata.end_session_endpoint, 'logout leaves the user signed in at the provider'],
    ['back-channel logout', metadata.backchannel_logout_supported, 'consider "session.revalidateEvery"'],
    ['pushed authorization requests', metadata.pushed_authorization_request_endpoint],
    ['DPoP', metadata.dpop_signing_alg_values_supported],
    ['private_key_jwt', metadata.token_endpoint_auth_methods_supported?.includes('private_key_jwt')],
  ];
  const offered = features.filter(([, isOffered]) => isOffered).map(([name]) => name);
  const notes = features.flatMap(([name, isOffered, otherwise]): Finding[] =>
    isOffered || !otherwise ? [] : [['note', `No ${name} is listed: ${otherwise}.`]],
  );
  return offered.length > 0 ? [['ok', `${offered.join(', ')}.`], ...notes] : notes;
}
