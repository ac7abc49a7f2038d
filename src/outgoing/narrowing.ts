import type { Profile } from '../profiles/profile.js';
import { OPENID_SCOPES } from '../profiles/rules.js';
import { type GrantOptions, type GrantResult, requestGrant, type Tokens } from '../provider/grants.js';
import type { Provider } from '../provider/provider.js';
import type { RefreshToken } from '../tokens/tokens.js';
import { asList, asWords } from '../transport/spelling.js';
import { peekPayload } from '../verify/jwt.js';
import type { ApiEntry, ApiGrant } from './api-table.js';

/** What the app asks for at every sign-in, apart from what its APIs add. */
export interface OwnRequest {
  scopes: readonly string[];
  audience: readonly string[];
}

interface SessionScopes {
  /** As the provider granted them. */
  scopes: readonly string[];
  askedScopes?: readonly string[];
}

function mayBeAboutScopes(result: GrantResult): boolean {
  if (result.outcome === 'granted') return false;
  const { upstreamStatus, providerError = 'invalid_request' } = result.error;
  return (
    /scope|consent/.test(providerError) || (providerError === 'invalid_request' && upstreamStatus === 400)
  );
}

const scopesOf = (grant: ApiGrant | undefined) => asWords(grant?.parameters.scope) ?? [];
const audiencesOf = (grant: ApiGrant | undefined) =>
  asList([grant?.parameters.audience, grant?.parameters.resource]) ?? [];

/**
 * Keeps one API's scopes and audience out of the tokens that other APIs get. A sign-in must ask for the scopes of all
 * APIs, and a refresh that names none is given them all (RFC 6749, 6). So each refresh names those that it wants.
 *
 * An `api` of `undefined` stands for the token of the sign-in, which plain entries of `apis` and proxy targets get.
 */
export class Narrowing {
  readonly #provider: Provider;
  readonly #grants: ApiGrant[];
  readonly #hasPlainApi: boolean;
  readonly #own: OwnRequest;

  constructor(provider: Provider, apis: ApiEntry[], own: OwnRequest) {
    this.#provider = provider;
    this.#grants = apis.flatMap(({ grant }) => grant ?? []);
    this.#hasPlainApi = apis.some(({ grant }) => !grant);
    this.#own = own;
  }

  /**
   * Whether the first token has other APIs' scopes, and so must be replaced by a refresh before a plain API gets it.
   * Most providers give the first token every scope.
   */
  isTooWide({ scopes }: Tokens, profile: Profile): boolean {
    return (
      profile.refreshNarrows &&
      this.#foreignScopes(undefined).some((scope) => scopes?.includes(scope) ?? true)
    );
  }

  /** One refresh, for this API's token. The result's scopes are what the session's become. */
  async refresh(
    refreshToken: RefreshToken,
    api: ApiGrant | undefined,
    session: SessionScopes,
    options: GrantOptions,
  ): Promise<GrantResult> {
    const profile = await this.#provider.profile();
    const send = (scopes?: readonly string[]) => {
      const scope = scopes && { scope: [...new Set(scopes)].join(' ') };
      const parameters = { ...api?.parameters, ...scope, refresh_token: refreshToken.reveal() };
      return requestGrant(this.#provider, 'refresh_token', parameters, options);
    };
    const foreign = this.#foreignScopes(api);
    const scopes = this.#scopesToName(api, session, profile);
    let result = await send(scopes);
    // If the provider refuses scopes that Lanyard chose and the app did not, send the refresh again without them. That
    // refusal has not spent the token, and must not end the session.
    const isResent = scopes !== undefined && !api?.parameters.scope && mayBeAboutScopes(result);
    if (isResent) result = await send();
    if (result.outcome !== 'granted') return result;
    this.check(api, { ...result, scopes: result.scopes ?? (isResent ? foreign : undefined) }, profile);
    const ofOtherApis = session.scopes.filter((each) => foreign.includes(each));
    return { ...result, scopes: result.scopes && [...new Set([...result.scopes, ...ofOtherApis])] };
  }

  #scopesToName(api: ApiGrant | undefined, { scopes, askedScopes }: SessionScopes, profile: Profile) {
    const kept = profile.refreshKeepsScopes;
    if (api?.parameters.scope) return [...scopesOf(api), ...kept];
    const foreign = this.#foreignScopes(api);
    if (profile.refreshRepeatsScopes) {
      // An older record has only what was granted, which says nothing reliable of the OpenID scopes. The app's scopes
      // of today may be more than its user has agreed to. So of those, name only the two that the ID token needs.
      const forIdToken = this.#own.scopes.filter((each) => each === 'openid' || each === 'profile');
      const guess = [
        ...forIdToken,
        ...scopes.filter((each) => !OPENID_SCOPES.includes(each)),
        'offline_access',
      ];
      return (askedScopes ?? guess).filter((each) => !foreign.includes(each));
    }
    // The sign-in's token takes on no API's scope that it was first given without, or userinfo may begin to refuse it.
    const wouldWiden = !api && this.#grants.flatMap(scopesOf).some((each) => !scopes.includes(each));
    if ((foreign.length === 0 && !wouldWiden) || !profile.refreshNarrows) return undefined;
    return ['openid', ...scopes.filter((each) => !foreign.includes(each)), ...kept];
  }

  /** Warns of a token that is known to be good at an API that it was not asked for. */
  check(
    api: ApiGrant | undefined,
    { access, scopes }: Pick<Tokens, 'access' | 'scopes'>,
    profile: Profile,
  ): void {
    const others = this.#others(api);
    if (others.length === 0) return;
    // The audience is read unverified, which is good enough for a warning.
    const audiences = [
      ...(asList(peekPayload(access.token.reveal()).aud) ?? []),
      ...(audiencesOf(api).length > 0 && profile.refreshNarrows ? [] : this.#own.audience),
      ...(profile.refreshNarrows || this.#own.audience.length > 0
        ? []
        : others.map(({ parameters }) => parameters.audience)),
    ];
    const excess = [
      ...others
        .flatMap(scopesOf)
        .filter((scope) => scopes?.includes(scope) && ![...OPENID_SCOPES, ...scopesOf(api)].includes(scope)),
      ...others
        .flatMap(audiencesOf)
        .filter((each) => audiences.includes(each) && !audiencesOf(api).includes(each)),
    ];
    if (excess.length === 0) return;
    this.#provider.warnOnce(
      'wide_token',
      `The token for ${api ? 'one API' : 'the plain URLs in "apis" and "spa.proxy"'} also has another API's ` +
        `${[...new Set(excess)].join(', ')}, so whoever gets it can call that API too. Keep these out of the app-wide ` +
        '"scopes" and "audience". If the provider gives no narrower token, register a client for each API.',
    );
  }

  /**
   * The other APIs, whose scopes and audience this token should not have. If no API gets the sign-in's token, it goes
   * only to the provider, and may keep those that it has.
   */
  #others(api: ApiGrant | undefined): ApiGrant[] {
    return api || this.#hasPlainApi ? this.#grants.filter(({ key }) => key !== api?.key) : [];
  }

  #foreignScopes(api: ApiGrant | undefined): string[] {
    const own = [...this.#own.scopes, 'offline_access', ...scopesOf(api)];
    return this.#others(api)
      .flatMap(scopesOf)
      .filter((scope) => !own.includes(scope));
  }
}
