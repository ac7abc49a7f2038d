import { withUser } from '@/lib/auth';
import { calls } from '../calls';

export const GET = withUser(async (_request, session) => new Response(await calls(session)));
