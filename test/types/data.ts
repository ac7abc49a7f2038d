import { createAuth } from 'lanyard-oidc';
import { eurofurence } from 'lanyard-oidc/eurofurence';
import { expectTypeOf } from 'vitest';
import * as z from 'zod';

const app = { baseUrl: ['https://a.example', process.env.APP_URL], secret: '' };
const provider = { issuer: '', clientId: '' };
const data = z.object({ userId: z.number().optional(), cart: z.array(z.string()).default([]) });

const session = await createAuth({
  ...provider,
  ...app,
  data,
  roles: (user) => user.groups ?? [],
  onLogin({ setData }) {
    setData({ userId: 1 });
    // @ts-expect-error: userId is a number
    setData({ userId: '1' });
  },
}).getSession('');
expectTypeOf(session?.data.cart).toEqualTypeOf<string[] | undefined>();
expectTypeOf((await session?.update((old) => ({ ...old, cart: ['hat'] })))?.userId).toEqualTypeOf<
  number | undefined
>();

const onIdentity = await createAuth(eurofurence({ clientId: '', ...app, data })).getSession('');
expectTypeOf(onIdentity?.data.cart).toEqualTypeOf<string[] | undefined>();

const several = createAuth({
  ...app,
  data,
  providers: {
    staff: eurofurence({ clientId: '', scopes: ['groups'], roles: (user) => user.groups }),
    guests: { ...provider, onLogin: ({ setData }) => setData({ userId: 2 }) },
  },
});
expectTypeOf((await several.provider('staff').sessions.get(''))?.data.cart).toEqualTypeOf<
  string[] | undefined
>();
createAuth({ ...app, providers: async (name) => (name === 'acme' ? provider : undefined) });
// @ts-expect-error: an issuer belongs to one of the providers
createAuth({ ...app, issuer: '', providers: { provider } });
