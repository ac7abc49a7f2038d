import { getSession } from '@/lib/auth';

export const GET = async () => new Response((await getSession())?.user.sub ?? 'anonymous');
