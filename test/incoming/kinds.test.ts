import { describe, expect, test } from 'vitest';
import { appOn, statusFor } from '../profiles/app.js';
import { CLIENT_ID, LIFETIME } from '../profiles/imitation-server.js';
import { gitea } from '../profiles/imitations/gitea.js';
import { okta } from '../profiles/imitations/okta.js';
import { betterAuth, spring } from '../profiles/imitations/others.js';
import { advance } from '../support/time.js';
import { clientWorld, editJson, idClaims, watchRequests } from '../support/world.js';

const BY_CLIENT = { clients: CLIENT_ID };
const BY_AUDIENCE = { audience: CLIENT_ID };

test.each([
  ['better-auth', betterAuth, BY_CLIENT, {}],
  ['Spring', spring, BY_AUDIENCE, {}],
  ['Spring', spring, BY_CLIENT, {}],
  ['Gitea', gitea, BY_AUDIENCE, {}],
  ['Gitea, under the standard profile', gitea, BY_AUDIENCE, { profile: 'standard' }],
  ['Okta', okta, BY_CLIENT, {}],
])(
  'on %s, only the access token of a sign-in or a refresh opens an API (%#)',
  async (_name, imitation, demands, options) => {
    const app = appOn(imitation);
    const session = await app.signIn();
    const client = app.client(options);
    const statuses = () => {
      const { access_token, id_token } = app.provider.issued.at(-1);
      const { refresh_token } = app.provider.issued.findLast((body) => body.refresh_token);
      return Promise.all(
        [access_token, refresh_token, id_token].map((token) => statusFor(client, demands, token)),
      );
    };
    expect(await statuses()).toEqual([200, 401, 401]);
    await (advance(LIFETIME) ?? session.accessToken());
    expect(await statuses()).toEqual([200, 401, 401]);
  },
);

test('a plain introspect sends no hint, and what it has cached opens no API', async () => {
  const app = appOn(betterAuth);
  await app.signIn();
  const [client, { access_token, refresh_token }] = [
    app.client({ introspectionCache: 60 }),
    app.provider.issued[0],
  ];
  expect((await client.introspect(refresh_token)).active).toBe(true);
  expect(await statusFor(client, BY_CLIENT, refresh_token)).toBe(401);

  expect([
    await statusFor(client, BY_CLIENT, access_token),
    (await client.introspect(access_token)).active,
  ]).toEqual([200, true]);
  await client.revoke(access_token);
  expect([
    await statusFor(client, BY_CLIENT, access_token),
    (await client.introspect(access_token)).active,
  ]).toEqual([401, false]);
});

describe('with an introspection that calls it active, for our audience and client', () => {
  async function statuses(answer, claims, header?) {
    const { mock, client } = await clientWorld();
    const requests = watchRequests(mock, 'introspect');
    editJson(mock, 'introspect', { active: true, aud: 'api', client_id: 'web', ...answer });
    const token = claims ? await mock.sign({ scope: 'read', ...claims }, header) : 'opaque';
    const all = [
      await statusFor(client, { audience: 'api' }, token),
      await statusFor(client, { clients: 'web' }, token),
    ];
    expect(requests[0].form.token_type_hint).toBe('access_token');
    return all;
  }
  const SIGNS = [
    { nonce: 'n' },
    { at_hash: 'h' },
    { c_hash: 'h' },
    { typ: 'Refresh' },
    { token_use: 'id' },
    { token_type: 'refresh' },
    { tt: 1 },
    { azp: 'api', aud: 'api', scope: undefined },
  ];

  test.each(SIGNS)('%j refuses it, in the answer or in the token', async (sign) => {
    expect(await statuses(sign, undefined)).toEqual([401, 401]);
    expect(await statuses({ token_type: 'Bearer' }, sign)).toEqual([401, 401]);
  });

  test('so do the header of another kind of JWT, and a logout event', async () => {
    expect(await statuses({ token_type: 'Bearer' }, {}, { typ: 'rt+jwt' })).toEqual([401, 401]);
    const events = { 'http://schemas.openid.net/event/backchannel-logout': {} };
    expect(await statuses({ token_type: 'Bearer' }, { events })).toEqual([401, 401]);
  });

  test('nothing in the token itself admits it', async () => {
    expect(await statuses({}, { typ: 'Bearer' }, { typ: 'at+jwt' })).toEqual([200, 401]);
    expect(await statuses({ token_use: 'refresh_token' }, { typ: 'Bearer' }, { typ: 'at+jwt' })).toEqual([
      401, 401,
    ]);
  });

  test('an access token may repeat the nonce, if it names its kind', async () => {
    expect(await statuses({ typ: 'Bearer', nonce: 'n' }, { typ: 'Bearer', nonce: 'n' })).toEqual([200, 200]);
    expect(await statuses({ token_type: 'Bearer' }, { nonce: 'n' }, { typ: 'at+jwt' })).toEqual([200, 200]);
  });
});

test('a signed JWT that names another kind is refused, whatever else it has', async () => {
  const { mock, client } = await clientWorld({ accessTokens: 'jwt' });
  const status = async (claims, header?) =>
    statusFor(
      client,
      { audience: 'api' },
      await mock.sign(idClaims(mock, { aud: 'api', scp: 'read', ...claims }), header),
    );
  expect([
    await status({}),
    await status({ token_type: 'refresh' }),
    await status({ token_use: 'refresh_token' }, { typ: 'at+jwt' }),
  ]).toEqual([200, 401, 401]);
});

test.each([
  [undefined, { nonce: null }, 200],
  [undefined, { nonce: '', at_hash: null, token_use: null }, 200],
  [undefined, { nonce: 'n' }, 401],
  ['authentik', { nonce: 'n', azp: 'mock-client', uid: 'u' }, 200],
  ['authentik', { nonce: 'n' }, 401],
])('with the profile %s, an active JWT with %j gets %i', async (profile, claims, status) => {
  const { mock, client } = await clientWorld({ profile });
  editJson(mock, 'introspect', { active: true, sub: 'alice', client_id: 'app', token_type: 'Bearer' });
  expect(await statusFor(client, { clients: 'app' }, await mock.sign(idClaims(mock, claims)))).toBe(status);
});
