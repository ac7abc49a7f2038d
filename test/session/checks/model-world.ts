import { decodeJwt } from 'jose';
import { createAuth } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import * as z from 'zod';
import { times } from '../../support/http.js';
import { editJson, faultyStore, SCOPES, watchTokens, world } from '../../support/world.js';
import { MAX_ROLE_AGE, Model } from './model.js';

export const USERS = ['ann', 'ben', 'cat'];

/**
 * `idToken` and `userinfo` say which source is live: the other repeats the sign-in. Where userinfo `lags` or `saysMore`,
 * a role that the user did not start with is not promised.
 */
export const PROVIDERS = {
  'only the ID token is live': { idToken: true },
  'only userinfo is live': { userinfo: true },
  'both are live': { idToken: true, userinfo: true },
  'userinfo lags behind the ID token': { idToken: true, lags: true },
  'userinfo is live, and says more than the ID token': { userinfo: true, saysMore: true },
  'the ID token is the named source': { idToken: true, claimsFrom: 'id_token' },
  'userinfo is the named source': { userinfo: true, claimsFrom: 'userinfo' },
  'the provider is Eurofurence': { userinfo: true, isPreset: true },
};

const list = z.array(z.string());

/** How a provider writes a user's groups, and how an app reads them. */
export const SHAPES = {
  'an empty list is omitted': {
    write: (groups) => ({ groups: groups.length > 0 ? groups : undefined }),
    roles: (user) => user.groups,
  },
  'an empty list is null': {
    write: (groups) => ({ groups: groups.length > 0 ? groups : null }),
    roles: (user) => user.groups,
    claims: z.object({ groups: list.optional() }),
  },
  'a list in an object': {
    write: (groups) => ({ access: { roles: groups } }),
    roles: (user) => user.access?.roles,
  },
  'the keys of an object': {
    write: (groups) => ({ access: Object.fromEntries(groups.map((group) => [group, { 7: 'org' }])) }),
    roles: (user) => Object.keys(user.access ?? {}),
  },
};

const CHECKS = {
  none: {},
  periodic: { revalidateEvery: 60 },
  limited: { revalidateEvery: 60, maxRoleAge: MAX_ROLE_AGE },
};

/** Three apps on one store, and a provider that answers from the users' models. */
export async function modelWorld(live, { checks, shape, startsAsAdmin, mergeUserinfo, hasApi, isCapUsed }) {
  const writes = [];
  const store = Object.assign(faultyStore(), { before: (...call) => writes.push(call) });
  const { mock, options, events } = await world(
    { store, scopes: [...SCOPES, 'groups'] },
    { profile: live.isPreset ? 'eurofurence' : 'standard' },
  );
  const { write, roles, claims } = live.isPreset ? Object.values(SHAPES)[0] : SHAPES[shape];
  const users = new Map(USERS.map((sub) => [sub, new Model(startsAsAdmin || live.lags || live.saysMore)]));
  const stateOf = (sub) => {
    const user = users.get(sub) ?? new Model(true);
    // Without this group, the ID token could leave the claim out, and a lagging userinfo would then be believed.
    return { groups: [...user.groups(), ...(live.lags ? ['staff'] : [])], ...user.address };
  };
  const atSignIn = new Map(USERS.map((sub) => [sub, stateOf(sub)]));
  const lastAsked = new Map(atSignIn);
  const claimsOf = ({ groups, ...address }, more = []) => ({ ...write([...groups, ...more]), ...address });

  const issued = watchTokens(mock);
  mock.intercept('token', async (request, next) => {
    const [form, response] = [new URLSearchParams(await request.text()), await next()];
    if (!response.ok) return response;
    const body = await response.json();
    const token = decodeJwt(body.id_token);
    const state = (!live.idToken && atSignIn.get(token.sub)) || stateOf(token.sub);
    // An API's refresh has fewer scopes, and so fewer claims.
    const given = form.has('resource') ? { groups: undefined } : claimsOf(state);
    return Response.json({ ...body, id_token: await mock.sign({ ...token, ...given }) });
  });
  editJson(mock, 'userinfo', ({ sub }) => {
    const state = (!live.userinfo && lastAsked.get(sub)) || stateOf(sub);
    if (live.lags) lastAsked.set(sub, stateOf(sub));
    return claimsOf(state, live.saysMore ? ['auditor'] : []);
  });

  const all = {
    ...options,
    session: CHECKS[checks],
    mergeUserinfo,
    claimsFrom: live.claimsFrom,
    roles,
    claims,
    data: z.object({ count: z.number().default(0) }),
    apis: hasApi ? [{ url: mock.apiUrl, resource: 'urn:api' }] : [],
  };
  const apps = await times(3, () => createAuth(live.isPreset ? eurofurence({ ...all, api: 'v1' }) : all));
  const signIn = (sub) => mock.signIn(apps[0], { sub });
  const cookies = new Map(await times(USERS.length, async (i) => [USERS[i], await signIn(USERS[i])]));
  if (isCapUsed) {
    await times(25, async (i) => {
      const banned = await apps[0].getSession(await signIn(`banned-${i}`));
      mock.suspend(`banned-${i}`);
      for (let check = 0; check < 2; check++) await banned.revalidate().catch(() => {});
    });
  }
  return {
    mock,
    apps,
    users,
    cookies,
    secrets: () => issued.flatMap((each) => [each.access_token, each.refresh_token]),
    shown: [writes, events],
  };
}
