import express from 'express';
import { createAuth, createClient } from 'lanyard-oidc';
import { lanyard, requireToken, requireUser } from 'lanyard-oidc/express';
import { expectTypeOf } from 'vitest';
import * as z from 'zod';

const { env } = process;
const claims = z.object({ groups: z.array(z.string()), email: z.string() });
const client = createClient({ issuer: env.ISSUER, clientId: env.CLIENT_ID, claims });
expectTypeOf((await client.verifyIdToken('')).groups).toEqualTypeOf<string[]>();

export const auth = createAuth({
  issuer: env.ISSUER,
  clientId: env.CLIENT_ID,
  baseUrl: env.BASE_URL,
  secret: env.SECRET,
  claims,
  fetch,
  onLogin: ({ user }) => user.groups.includes('staff'),
});

declare module 'lanyard-oidc' {
  interface Register {
    auth: typeof auth;
  }
}

express()
  .use(lanyard(auth))
  .get('/:id', requireUser(), async (req) => {
    if (!req.auth) return;
    expectTypeOf(req.params.id).toEqualTypeOf<string>();
    expectTypeOf(req.auth.user.groups).toEqualTypeOf<string[]>();
    expectTypeOf(req.auth.user.email).toEqualTypeOf<string>();
    expectTypeOf(await req.auth.json('', z.object({ total: z.number() }))).toEqualTypeOf<{ total: number }>();
    // @ts-expect-error: not in the schema
    req.auth.user.roles;
  })
  .get('/api', requireToken(auth.client, { audience: 'api' }), (req) => {
    expectTypeOf(req.token?.sub).toEqualTypeOf<string | undefined>();
  });
