import { decodeJwt } from 'jose';
import { describe, expect, test } from 'vitest';
import { BYE, wireToHydra, wireToMock } from './support/wire.js';

const said = ({ status, error }) => (error ? `${status} ${error}` : status);
const outcome = ({ error, asked }) => error ?? (asked ? 'asked, then a code' : 'a code');
const fields = (object) => Object.keys(object).sort().join(' ');

const authorizing = (changes) => async (wire) => outcome(await wire.authorize(changes));
const authorizingAgain = (changes) => async (wire) => {
  await wire.tokens();
  return outcome(await wire.authorize(changes));
};
const redeemingTwice = (changes) => async (wire) => {
  const { code } = await wire.authorize();
  return [said(await wire.redeem(code, changes)), said(await wire.redeem(code))];
};
const loggingOut = (query) => async (wire) => [
  await wire.logout(query(await wire.tokens())),
  outcome(await wire.authorize({ prompt: 'none' })),
];

/** The exchange, and the answer that both must give. */
const ALIKE = [
  ['a sign-in', async (wire) => fields(await wire.authorize()), 'asked code scope state'],
  ['a second sign-in', authorizingAgain({}), 'a code'],
  ['an unknown client', authorizing({ client_id: 'nobody' }), 'not sent back'],
  [
    'an unregistered redirect_uri',
    authorizing({ redirect_uri: 'http://localhost:3000/other' }),
    'not sent back',
  ],
  ['a short state', authorizing({ state: 'short' }), 'invalid_state'],
  ['an unregistered scope', authorizing({ scope: 'openid unheard-of' }), 'invalid_scope'],
  ['response_type=token', authorizing({ response_type: 'token' }), 'unsupported_response_type'],
  ['code_challenge_method=plain', authorizing({ code_challenge_method: 'plain' }), 'invalid_request'],
  ['max_age=0', authorizingAgain({ max_age: '0' }), 'asked, then a code'],
  ['prompt=none, signed out', authorizing({ prompt: 'none' }), 'login_required'],
  ['prompt=none, signed in', authorizingAgain({ prompt: 'none' }), 'a code'],
  ['prompt=login', authorizingAgain({ prompt: 'login' }), 'asked, then a code'],
  ['prompt=consent', authorizingAgain({ prompt: 'consent' }), 'a code'],
  ['prompt=login consent', authorizingAgain({ prompt: 'login consent' }), 'asked, then a code'],
  ['prompt=registration, signed out', authorizing({ prompt: 'registration' }), 'asked, then a code'],
  ['prompt=registration, signed in', authorizingAgain({ prompt: 'registration' }), 'a code'],
  ['prompt=none login', authorizingAgain({ prompt: 'none login' }), 'login_required'],
  ['prompt=select_account', authorizing({ prompt: 'select_account' }), 'invalid_request'],
  ['prompt=create', authorizing({ prompt: 'create' }), 'invalid_request'],
  ['an unknown prompt', authorizing({ prompt: 'unheard-of' }), 'invalid_request'],
  [
    'a code',
    async (wire) => {
      const answer = await wire.tokens();
      const { aud, azp, nonce, sid, auth_time, at_hash } = decodeJwt(answer.id_token);
      return [
        fields(answer),
        answer.token_type,
        aud.length,
        azp,
        nonce,
        [sid, auth_time, at_hash].every(Boolean),
      ];
    },
    [
      'access_token expires_in id_token refresh_token scope status token_type',
      'bearer',
      1,
      undefined,
      'the-nonce',
      true,
    ],
  ],
  [
    'a code without offline_access',
    async (wire) => fields(await wire.tokens({ scope: 'openid' })),
    'access_token expires_in id_token scope status token_type',
  ],
  [
    'a code that is redeemed twice',
    async (wire) => {
      const { code } = await wire.authorize();
      const first = await wire.redeem(code);
      return [said(await wire.redeem(code)), await wire.userinfo(first.access_token)];
    },
    ['400 invalid_grant', 401],
  ],
  ['an unknown code', async (wire) => said(await wire.redeem('unheard-of')), '400 invalid_grant'],
  [
    'a wrong verifier, then the right one',
    redeemingTwice({ code_verifier: 'x'.repeat(43) }),
    ['400 invalid_grant', '400 invalid_grant'],
  ],
  [
    'no verifier, then the right one',
    redeemingTwice({ code_verifier: undefined }),
    ['400 invalid_grant', '400 invalid_grant'],
  ],
  [
    'a wrong redirect_uri, then the right one',
    redeemingTwice({ redirect_uri: BYE }),
    ['400 invalid_grant', 200],
  ],
  [
    'a wrong secret, then the right one',
    redeemingTwice({ client_secret: 'wrong' }),
    ['401 invalid_client', 200],
  ],
  [
    'the right secret by the other method',
    async ({ token, clientId, clientSecret }) => {
      const form = { grant_type: 'client_credentials', client_id: undefined, client_secret: undefined };
      return said(await token(form, { authorization: `Basic ${btoa(`${clientId}:${clientSecret}`)}` }));
    },
    '401 invalid_client',
  ],
  [
    'a refresh',
    async (wire) => {
      const old = await wire.tokens();
      const next = await wire.refresh(old.refresh_token);
      const isRotated = next.refresh_token !== old.refresh_token;
      return [isRotated, await wire.userinfo(old.access_token), await wire.userinfo(next.access_token)];
    },
    [true, 401, 200],
  ],
  [
    "a refresh's ID token",
    async (wire) => {
      const old = await wire.tokens();
      const [before, after] = [old, await wire.refresh(old.refresh_token)].map(({ id_token }) =>
        decodeJwt(id_token),
      );
      return ['sub', 'sid', 'auth_time', 'nonce'].filter((claim) => after[claim] === before[claim]);
    },
    ['sub', 'sid', 'auth_time', 'nonce'],
  ],
  [
    'a refresh token that is used twice',
    async (wire) => {
      const old = await wire.tokens();
      const next = await wire.refresh(old.refresh_token);
      const again = await wire.refresh(old.refresh_token);
      return [
        said(again),
        await wire.userinfo(next.access_token),
        said(await wire.refresh(next.refresh_token)),
      ];
    },
    ['400 invalid_grant', 401, '400 invalid_grant'],
  ],
  [
    'each token in the place of the other',
    async (wire) => {
      const { access_token, refresh_token } = await wire.tokens();
      return [said(await wire.refresh(access_token)), await wire.userinfo(refresh_token)];
    },
    ['400 invalid_grant', 401],
  ],
  ...['access_token', 'refresh_token'].map((kind) => [
    `revoking the ${kind}`,
    async (wire) => {
      const tokens = await wire.tokens();
      const answer = await wire.revoke(tokens[kind]);
      return [
        said(answer),
        await wire.userinfo(tokens.access_token),
        said(await wire.refresh(tokens.refresh_token)),
      ];
    },
    [200, 401, '400 invalid_grant'],
  ]),
  [
    'revoking a rotated token, an unknown one, and with a wrong secret',
    async (wire) => {
      const old = await wire.tokens();
      const next = await wire.refresh(old.refresh_token);
      return [
        said(await wire.revoke(old.refresh_token)),
        said(await wire.revoke('unheard-of')),
        said(await wire.revoke(next.refresh_token, { client_secret: 'wrong' })),
        await wire.userinfo(next.access_token),
      ];
    },
    [200, 200, '401 invalid_client', 200],
  ],
  [
    'client credentials',
    async ({ token }) => [
      fields(await token({ grant_type: 'client_credentials', scope: 'groups' })),
      said(await token({ grant_type: 'client_credentials', scope: 'unheard-of' })),
    ],
    ['access_token expires_in scope status token_type', '400 invalid_scope'],
  ],
  [
    'introspection of the three tokens',
    async (wire) => {
      const { access_token, refresh_token, id_token } = await wire.tokens();
      const answers = await Promise.all([access_token, refresh_token, id_token].map(wire.introspect));
      return answers.map(({ active, token_use, aud }) => ({ active, token_use, aud }));
    },
    [
      { active: true, token_use: 'access_token', aud: [] },
      { active: true, token_use: 'refresh_token', aud: [] },
      { active: false },
    ],
  ],
  [
    'logout with a hint',
    loggingOut(({ id_token }) => ({ id_token_hint: id_token, post_logout_redirect_uri: BYE })),
    [{}, 'login_required'],
  ],
  [
    'logout with a state',
    loggingOut(({ id_token }) => ({ id_token_hint: id_token, post_logout_redirect_uri: BYE, state: 'kept' })),
    [{ state: 'kept' }, 'login_required'],
  ],
  [
    'logout with an address and no hint',
    loggingOut(() => ({ post_logout_redirect_uri: BYE })),
    ['not sent back', 'a code'],
  ],
  [
    'logout to an unregistered address',
    loggingOut(({ id_token }) => ({ id_token_hint: id_token, post_logout_redirect_uri: `${BYE}/other` })),
    ['not sent back', 'a code'],
  ],
  [
    "logout from another browser, with this one's hint",
    async (wire) => {
      await wire.logoutElsewhere({ id_token_hint: (await wire.tokens()).id_token });
      return outcome(await wire.authorize({ prompt: 'none' }));
    },
    'login_required',
  ],
  [
    'tokens after logout',
    async (wire) => {
      const { id_token, access_token, refresh_token } = await wire.tokens();
      await wire.logout({ id_token_hint: id_token });
      return [await wire.userinfo(access_token), said(await wire.refresh(refresh_token))];
    },
    [200, 200],
  ],
];

/** The exchange, the mock's answer and Hydra's. docs/reference/mock-issuer.md lists these. */
const DELIBERATE = [
  [
    'no PKCE',
    authorizing({ code_challenge: undefined, code_challenge_method: undefined }),
    'invalid_request',
    'asked, then a code',
  ],
  [
    'an unregistered audience',
    authorizing({ audience: 'unheard-of' }),
    'asked, then a code',
    'invalid_request',
  ],
  [
    'acr_values that the sign-in did not meet',
    authorizingAgain({ acr_values: 'mfa' }),
    'asked, then a code',
    'a code',
  ],
  [
    'the sid after signing in again',
    async (wire) => {
      const [first, second] = [await wire.tokens(), await wire.tokens({ prompt: 'login' })];
      return decodeJwt(first.id_token).sid === decodeJwt(second.id_token).sid ? 'kept' : 'new';
    },
    'kept',
    'new',
  ],
  [
    'an unknown grant type',
    async ({ token }) => said(await token({ grant_type: 'unheard-of' })),
    '400 unsupported_grant_type',
    '400 invalid_request',
  ],
];

const ask = async (exchange) => ({
  mock: await exchange(await wireToMock()),
  hydra: await exchange(await wireToHydra()),
});

describe("the mock's eurofurence profile and Hydra", () => {
  test.each(ALIKE)('answer alike: %s', async (_name, exchange, answer) => {
    expect(await ask(exchange)).toEqual({ mock: answer, hydra: answer });
  });

  test.each(DELIBERATE)('differ on purpose: %s', async (_name, exchange, mock, hydra) => {
    expect(await ask(exchange)).toEqual({ mock, hydra });
  });
});
