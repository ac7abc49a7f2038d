import { createAuth, createClient } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { expectTypeOf } from 'vitest';
import * as z from 'zod';

const client = { clientId: process.env.ID, clientSecret: process.env.SECRET };
const auth = createAuth(
  eurofurence({
    ...client,
    baseUrl: '',
    secret: '',
    scopes: ['groups', 'a.scope.of.tomorrow'],
    claims: z.object({ badge: z.number() }),
    onLogin: ({ user }) => user.groups?.includes('G1') && user.badge > 0,
  }),
);

const session = await auth.getSession('');
expectTypeOf(session?.user.groups?.[0]).toEqualTypeOf<string | undefined>();
expectTypeOf(session?.user.badge).toEqualTypeOf<number | undefined>();
expectTypeOf((await session?.userinfo())?.groups?.[0]?.title).toEqualTypeOf<string | null | undefined>();
expectTypeOf((await createClient(eurofurence(client)).verifyIdToken('')).credit_as).toEqualTypeOf<
  string | null | undefined
>();

// @ts-expect-error: createAuth needs baseUrl and secret
createAuth(eurofurence(client));

const onV1 = await createAuth(eurofurence({ ...client, baseUrl: '', secret: '', api: 'v1' })).getSession('');
expectTypeOf((await onV1?.userinfo())?.groups?.[0]).toEqualTypeOf<string | undefined>();
