import { createAuth } from 'lanyard-oidc';
import { lanyard } from 'lanyard-oidc/next';
import * as z from 'zod';

export const auth = createAuth({
  issuer: process.env.OIDC_ISSUER,
  clientId: process.env.OIDC_CLIENT_ID,
  clientSecret: process.env.OIDC_CLIENT_SECRET,
  baseUrl: process.env.APP_URL,
  secret: process.env.SESSION_SECRET,
  refreshTokens: true,
  claims: z.object({ email: z.string() }),
  roles: (user) => user.groups,
  data: z.object({ visits: z.number().default(0) }),
});

export const { GET, POST, getSession, requireUser, asUser, withUser } = lanyard(auth);
