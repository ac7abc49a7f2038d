import { withUser } from '@/lib/auth';

export const GET = withUser(async (_request, session) => Response.json(await session.userinfo()));
