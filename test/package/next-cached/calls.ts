import type { getSession } from '@/lib/auth';

/** Two identical GETs, which React would make one in a render, and userinfo. */
export async function calls(session: NonNullable<Awaited<ReturnType<typeof getSession>>>) {
  const ask = async () => (await (await session.fetch(String(process.env.API_URL))).json()).sub;
  return `${await ask()} and ${await ask()} are ${(await session.userinfo()).name}`;
}
