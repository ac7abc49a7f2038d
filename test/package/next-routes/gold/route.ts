import { withUser } from '@/lib/auth';

export const GET = withUser((_request, session) => new Response(session.user.acr), { acr: 'gold' });
