import { requireToken } from 'lanyard-oidc/next';
import { auth } from '@/lib/auth';

export const GET = requireToken(
  auth.client,
  { audience: 'orders' },
  (_request, token) => new Response(token.sub),
);
