import { createAuth } from 'lanyard-oidc';
import { lanyard } from 'lanyard-oidc/next';
import * as z from 'zod';

// The function runs at the first request, so `next build` needs none of these variables.
export const { GET, POST, getAuth, getSession, requireUser, asUser, withUser, protect } = lanyard(() =>
  createAuth({
    issuer: process.env.OIDC_ISSUER,
    clientId: process.env.OIDC_CLIENT_ID,
    clientSecret: process.env.OIDC_CLIENT_SECRET,
    baseUrl: process.env.APP_URL,
    secret: process.env.SESSION_SECRET,
    refreshTokens: true,
    claims: z.object({ email: z.string() }),
    roles: true,
    claimsFrom: 'userinfo',
  }),
);
