import { withUser } from '@/lib/auth';

export const GET = withUser(
  async (_request, session) => {
    const { visits } = await session.update((data) => ({ visits: data.visits + 1 }));
    return new Response(String(visits));
  },
  { role: ['staff', 'admin'] },
);
