import { createAuth } from 'lanyard-oidc';
import * as z from 'zod';

export const auth = createAuth({
  issuer: process.env.OIDC_ISSUER,
  clientId: process.env.OIDC_CLIENT_ID,
  clientSecret: process.env.OIDC_CLIENT_SECRET,
  secret: process.env.SESSION_SECRET,
  // The address in the browser's bar. In development that is Vite's, and not this server's.
  baseUrl: process.env.APP_URL ?? 'http://localhost:5173',
  refreshTokens: true,
  claims: z.object({ email: z.string() }),
  roles: true,
  claimsFrom: 'userinfo',
  spa: {},
});

// This also types the `user` of the page's `useSession`.
declare module 'lanyard-oidc' {
  interface Register {
    auth: typeof auth;
  }
}
