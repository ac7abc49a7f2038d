import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { serve } from '../../support/http.js';
import { realWorld } from '../../support/oidc-provider.js';
import { importSnippet } from '../../support/snippets.js';
import { editIdToken, editJson, world } from '../../support/world.js';

test.each([
  [undefined, { roles: ['a'], groups: ['b'] }, ['a']],
  [undefined, { groups: ['b', 7] }, ['b']],
  [undefined, { groups: 'Domain Users, Berlin' }, ['Domain Users, Berlin']],
  [undefined, {}, []],
  ['adfs', { role: 'staff' }, ['staff']],
  ['cognito', { 'cognito:groups': ['a'], groups: ['b'] }, ['a']],
  ['keycloak', { realm_access: { roles: ['a'] } }, ['a']],
  ['okta', { groups: ['b'] }, ['b']],
  ['zitadel', { 'urn:zitadel:iam:org:project:roles': { a: { 1: 'org.example' } } }, ['a']],
])('roles: true, with the profile %s, makes of %j the roles %j', async (profile, claims, roles) => {
  const { signIn } = await world({ roles: true, profile });
  expect((await signIn({ sub: 'carol', ...claims })).session.roles).toEqual(roles);
});

test('a profile that only the metadata tells of gives roles in a process that cannot reach the provider', async () => {
  const { mock, signIn, another } = await world({ roles: true });
  editJson(mock, 'discovery', {
    token_endpoint: `${mock.options.issuer}oauth2/token?/protocol/openid-connect/`,
  });
  const { cookie } = await signIn({ sub: 'carol', realm_access: { roles: ['a'] } });
  mock.fail('discovery');
  expect((await another().getSession(cookie)).roles).toEqual(['a']);
});

test('one string from a function is one role', async () => {
  const { signIn } = await world({ roles: (user) => user.groups });
  expect((await signIn({ sub: 'carol', groups: 'staff admin' })).session.roles).toEqual(['staff admin']);
});

test("roles follow the session's data", async () => {
  const { signIn, auth } = await world({
    data: z.object({ level: z.string().optional() }),
    roles: (_user, _provider, { data }) => data.level,
  });
  const { session, cookie } = await signIn();
  await session.update(() => ({ level: 'gold' }));
  expect([session.roles, (await auth.getSession(cookie)).roles]).toEqual([['gold'], ['gold']]);
});

describe('groups that the ID token only points to', () => {
  const OVERAGE = {
    _claim_names: { groups: 'src1' },
    _claim_sources: { src1: { endpoint: 'https://graph.example' } },
  };

  test('cause one warning', async () => {
    const { mock, signIn, events } = await world({ roles: true, profile: 'entra' });
    editIdToken(mock, OVERAGE);
    expect([(await signIn()).session.roles, (await signIn()).session.roles]).toEqual([[], []]);
    expect(events.filter(({ type }) => type === 'warning')).toMatchObject([
      { code: 'roles', message: expect.stringContaining('_claim_names') },
    ]);
  });

  test("are fetched by the manual's recipe", async () => {
    const { groupsFromGraph } = await importSnippet('docs/providers/entra.md', 'groupsFromGraph');
    const asked = [];
    const fetchOrGraph = (url, init) => {
      if (!url.startsWith('https://graph.microsoft.com/')) return fetch(url, init);
      asked.push([url, init.method, init.headers.authorization.startsWith('Bearer ')]);
      return Promise.resolve(Response.json({ value: ['other-id', 'id-of-the-admin-group'] }));
    };
    const { mock, signIn } = await world({ ...groupsFromGraph, profile: 'entra', fetch: fetchOrGraph });
    expect((await signIn({ sub: 'few', groups: ['id-of-the-admin-group'] })).session.roles).toEqual([
      'admin',
    ]);
    editIdToken(mock, OVERAGE);
    expect((await signIn({ sub: 'many' })).session.roles).toEqual(['admin']);
    expect(asked).toEqual([['https://graph.microsoft.com/v1.0/me/getMemberGroups', 'POST', true]]);
  });
});

test("on oidc-provider, an API's own token changes no role", async () => {
  const { url } = await serve((_req, res) => res.end());
  const getResourceServerInfo = (_context, audience) => ({ scope: 'use', audience });
  const { signIn, auth } = await realWorld({
    features: { resourceIndicators: { enabled: true, getResourceServerInfo } },
    config: {
      claims: { openid: ['sub'], profile: ['groups'] },
      findAccount: (_context, sub) => ({ accountId: sub, claims: () => ({ sub, groups: ['admin'] }) }),
    },
    options: {
      apis: [{ url, resource: 'urn:orders', scopes: 'use' }],
      mergeUserinfo: true,
      roles: (user) => user.groups,
    },
  });
  const { session, cookie } = await signIn();
  await session.fetch(url);
  await auth.close();
  expect([(await auth.getSession(cookie)).roles, (await session.revalidate()).roles]).toEqual([
    ['admin'],
    ['admin'],
  ]);
});
