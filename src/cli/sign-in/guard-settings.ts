import { createClient } from '../../client/client.js';
import type { ClientOptions } from '../../client/options.js';
import { hasCode } from '../../errors.js';
import { asWords } from '../../transport/spelling.js';

/** One way to set up an API. `isAccessToken` is the source text of that option. */
export interface GuardSetting {
  accessTokens: 'introspect' | 'jwt';
  isAccessToken?: string;
  requirements: { audience: string } | { clients: string[] };
}

export interface GuardSettings {
  /** A setting that accepted this access token, and refused the ID token and the refresh token. */
  requireToken?: GuardSetting;
  /** Another such setting, where a JWT passes without introspection only by an `isAccessToken`. */
  asJwt?: GuardSetting;
  /** The kinds of token that were tried beside the access token. */
  tried: ('refresh token' | 'ID token')[];
  /** The settings with no `isAccessToken` that accepted another kind of token. */
  unsafe: (GuardSetting & { accepted: 'refresh token' | 'ID token' })[];
}

export interface SignInTokens {
  access: string;
  id: string | undefined;
  refresh: string | undefined;
  /** Of the access token. */
  audiences: readonly string[];
}

/** Rules to try where the profile's refuses the access token. The stricter one is first. */
const RULES: Record<string, ClientOptions['isAccessToken']> = {
  '(claims) => claims.scope !== undefined': (claims) => claims.scope !== undefined,
  '() => true': () => true,
};

/** Whether a call has accepted its token. `undefined` if the token could not be checked, which is no refusal. */
export const accepts = (call: Promise<unknown>) =>
  call.then(
    () => true,
    (error: unknown) => (hasCode(error, 'invalid_token') ? false : undefined),
  );

/** Stricter ones are first. */
function requirementsToTry(clientId: string, { audiences }: SignInTokens): GuardSetting['requirements'][] {
  // `account` is Keycloak's own API. Glewlwyd gives a token's scopes as its audience, and `openid` is among them.
  const isApi = (audience: string) =>
    ![clientId, 'account'].includes(audience) &&
    !audience.endsWith('/userinfo') &&
    !asWords(audience)?.includes('openid');
  // The client's own id is last, as it is also the audience of its ID tokens.
  return [
    ...audiences.filter(isApi).map((audience) => ({ audience })),
    { clients: [clientId] },
    { audience: clientId },
  ];
}

/** Tries settings of `requireToken` on the three tokens of a sign-in. */
export async function tryGuardSettings(
  options: ClientOptions & { clientId: string },
  tokens: SignInTokens,
): Promise<GuardSettings> {
  const unsafe: GuardSettings['unsafe'] = [];
  const others = (
    [
      ['refresh token', tokens.refresh],
      ['ID token', tokens.id],
    ] as const
  ).flatMap(([kind, token]) => (token ? [{ kind, token }] : []));

  async function safeSetting(accessTokens: GuardSetting['accessTokens'], rule?: string) {
    const client = createClient({ ...options, accessTokens, isAccessToken: RULES[rule ?? ''] });
    const safe: GuardSetting[] = [];
    for (const requirements of requirementsToTry(options.clientId, tokens)) {
      const setting = { accessTokens, isAccessToken: rule, requirements };
      const verdictOn = (token: string) => accepts(client.verifyAccessToken(token, requirements));
      const verdicts = await Promise.all(others.map(({ token }) => verdictOn(token)));
      const accepted = others[verdicts.indexOf(true)]?.kind;
      // A rule holds for all of a client's guards, so it must be safe with every requirement.
      if (accepted && rule) return undefined;
      if (!(await verdictOn(tokens.access))) continue;
      if (accepted) unsafe.push({ ...setting, accepted });
      if (verdicts.every((each) => each === false)) safe.push(setting);
    }
    return safe[0];
  }

  /** A rule is advised only if it has met all three kinds of token. */
  async function byRule(accessTokens: GuardSetting['accessTokens']) {
    for (const rule of others.length === 2 ? Object.keys(RULES) : []) {
      const setting = await safeSetting(accessTokens, rule);
      if (setting) return setting;
    }
    return undefined;
  }

  const [introspected, asJwt] = [await safeSetting('introspect'), await safeSetting('jwt')];
  const tried = others.map(({ kind }) => kind);
  if (asJwt) return { requireToken: introspected ?? asJwt, tried, unsafe };
  const [first, second] = [introspected ?? (await byRule('introspect')), await byRule('jwt')];
  return { requireToken: first ?? second, asJwt: first && second, tried, unsafe };
}
