import { withUser } from '@/lib/auth';

export const GET = withUser(async () =>
  Response.json({
    runtime: process.env.NEXT_RUNTIME,
    isPatched: Symbol.for('next-patch') in globalThis,
    hasIo: Boolean(Reflect.get(await import('next/cache'), 'io')),
  }),
);
