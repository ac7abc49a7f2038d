import { requireUser } from '@/lib/auth';

export const fetchCache = 'force-cache';

/** Two identical GETs, which Next.js would cache, and make one in a render. */
export default async function Live() {
  const session = await requireUser({ returnTo: '/live' });
  const ask = async () => (await (await session.fetch(process.env.API_URL)).json()).sub;
  return <p>{`${await ask()} and ${await ask()}`}</p>;
}
