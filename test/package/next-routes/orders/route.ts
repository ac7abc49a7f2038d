import { withUser } from '@/lib/auth';

export const GET = withUser(async (_request, session) => {
  const answer = await session.fetch(String(process.env.API_URL));
  return new Response((await answer.json()).sub);
});
export const POST = GET;
