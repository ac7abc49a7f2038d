import type { Finding } from '../findings.js';
import type { GuardSetting } from './guard-settings.js';
import type { Observations } from './observe.js';

const list = (names: readonly string[]) => names.join(', ') || 'none';
const PLACES = { idToken: 'the ID token', userinfo: 'userinfo', accessToken: 'the access token' };

function claims({
  idToken,
  onlyAtUserinfo,
  userinfoProblem,
  isUserinfoDown,
  values = {},
}: Observations['claims']): Finding[] {
  return [
    ['ok', `In the ID token: ${list(idToken)}.`],
    userinfoProblem
      ? [
          'note',
          `Userinfo gave none. ${userinfoProblem}${isUserinfoDown ? ' Run the doctor again once it is back.' : ''}`,
        ]
      : ['ok', `Only at userinfo: ${list(onlyAtUserinfo)}.`],
    ...Object.entries(values).map(([name, value]): Finding => ['ok', `${name} is ${JSON.stringify(value)}`]),
  ];
}

const NO_ROLES_AT_CHECK =
  'The roles are neither in the ID token of a refresh nor at userinfo, so no check can confirm them. Limit a lost role with "session.maxAge".';

function roles({ claims: { roles, profileFindsRoles, checkFindsRoles }, refresh }: Observations): Finding[] {
  const found = Object.entries(PLACES).flatMap(([place, text]): Finding[] => {
    const names = roles[place as keyof typeof PLACES];
    return names.length > 0 ? [['ok', `In ${text}, these look like roles: ${list(names)}.`]] : [];
  });
  const isUncheckable = refresh.came && !refresh.problem && !checkFindsRoles;
  if (profileFindsRoles) return isUncheckable ? [...found, ['note', NO_ROLES_AT_CHECK]] : found;
  const fix =
    roles.idToken.length + roles.userinfo.length > 0
      ? 'If they are in one of those, give "roles" a function that reads it.'
      : 'If they have some, the provider needs a scope (--scopes) or a setting to put them in the ID token or at userinfo.';
  return [...found, ['note', `roles: true finds none for this user. ${fix}`]];
}

function refresh(seen: Observations['refresh']): Finding[] {
  if (!seen.came)
    return [
      [
        'note',
        'No refresh token came. Some providers need --param prompt=consent, or a setting of the client.',
      ],
    ];
  if (seen.problem) return [['PROBLEM', `A refresh token came, but the refresh failed. ${seen.problem}`]];
  const { rotates, bringsIdToken, killsLastAccessToken: kills } = seen;
  const lastToken =
    kills === undefined ? 'could not be tried' : kills ? 'is killed by it' : 'still works after it';
  return [
    ['ok', `A refresh token came, and it ${rotates ? 'rotates' : 'does not rotate'}.`],
    ['ok', `A refresh brings ${bringsIdToken ? 'an' : 'no'} ID token. The last access token ${lastToken}.`],
  ];
}

function describeSetting({ accessTokens, isAccessToken, requirements }: GuardSetting): string {
  const rule = isAccessToken ? `, isAccessToken: ${isAccessToken}` : '';
  return `accessTokens: '${accessTokens}'${rule}, and requireToken(client, ${JSON.stringify(requirements)})`;
}

const NO_SETTING =
  'No setting of requireToken took it and refused the other tokens. Try --audience or --introspection-endpoint, or write "isAccessToken".';

function accessToken(
  { isJwt, introspection, requireToken, asJwt, tried, unsafe }: Observations['accessToken'],
  profile: string,
): Finding[] {
  const isComplete = tried.includes('refresh token');
  const refused = isComplete
    ? 'the other tokens.'
    : 'the ID token. No refresh token came, so none was tried.';
  const fix =
    profile === 'standard'
      ? 'Name the vendor with --profile, or write "isAccessToken".'
      : 'Check another audience, or write "isAccessToken".';
  const { isKnown, audience = [], kind = 'not named', problem } = introspection;
  const safe = [requireToken, asJwt]
    .filter((setting) => setting !== undefined)
    .map(
      (setting): Finding => [
        'ok',
        `With ${describeSetting(setting)}, an API takes it and refuses ${refused}`,
      ],
    );
  return [
    ['ok', isJwt ? 'It is a JWT.' : 'It is opaque.'],
    isKnown
      ? ['ok', `Introspection knows it. Its audience is ${list(audience)}, and its kind is ${kind}.`]
      : ['note', `Introspection does not know it. ${problem ?? 'It says "active: false".'}`],
    ...(safe.length > 0 ? safe : [['note', NO_SETTING] satisfies Finding]),
    ...unsafe.map(
      (setting): Finding => [
        'PROBLEM',
        `The ${setting.accepted} opens an API that has ${describeSetting(setting)}. Do not use that setting. ${fix}`,
      ],
    ),
  ];
}

function logout({
  endSessionPage,
  backChannel,
  frontChannel,
  sid,
  revokes,
  revocationFailed,
}: Observations['logout']): Finding[] {
  const revocation: Finding = revokes
    ? ['ok', 'A logout revokes the tokens, as the doctor does with its own.']
    : ['note', "A logout revokes nothing here, so the doctor's tokens live until they expire."];
  const kinds = Object.entries({
    'an end-session page': endSessionPage,
    'back-channel logout': backChannel,
    'front-channel logout': frontChannel,
  });
  return [
    [
      'ok',
      `The provider lists: ${list(kinds.filter(([, isListed]) => isListed).map(([name]) => name))}. The ID token has ${sid ? 'a' : 'no'} sid.`,
    ],
    ...(revocationFailed ? [] : [revocation]),
  ];
}

export function findingsOf(seen: Observations): [topic: string, Finding[]][] {
  return [
    [
      'Sign-in',
      [
        [
          'ok',
          `It works, with the profile ${seen.profile} and ${seen.clientAuth}. The scopes are ${list(seen.scopes)}.`,
        ],
      ],
    ],
    ['Claims', claims(seen.claims)],
    ['Roles', roles(seen)],
    ['Refresh', refresh(seen.refresh)],
    ['Access token', accessToken(seen.accessToken, seen.profile)],
    ['Logout', logout(seen.logout)],
  ];
}
