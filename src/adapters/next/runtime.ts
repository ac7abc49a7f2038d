/**
 * Next's own functions. They are loaded on use, so that the adapter loads under plain Node, which cannot resolve these
 * names. Adding `.js` is no cure: Turbopack then fails to build a route handler that imports `next/navigation.js`.
 */

/** False where a test calls a handler with no Next.js around it. */
const isInNext = () => Boolean(process.env.NEXT_RUNTIME);

/** The headers of the request that is being rendered. It does not return while Next.js is prerendering. */
export async function currentHeaders(): Promise<Headers> {
  const headers = await (await import('next/headers')).headers();
  // A prefetch may read headers, but must stop before the clock or the store is read, and `io()` stops it.
  // `connection()` would too, but throws under 'use cache: private'. Older versions lack `io`, and `Reflect.get` keeps
  // a bundler from refusing the name there.
  if (isInNext()) await Reflect.get(await import('next/cache'), 'io')?.();
  return headers;
}

/** A page may call a route handler itself, with a Request that it has made up. The cookies are then the page's. */
export async function cookieSourceFor(request: Request): Promise<Request | Headers> {
  if (request.headers.has('cookie')) return request;
  return isInNext() ? currentHeaders() : currentHeaders().catch(() => request);
}

/** A serverless platform freezes the process after the response. This has it wait until a running refresh is saved. */
export async function keepRunningUntil(settled: () => Promise<void>): Promise<void> {
  if (isInNext()) (await import('next/server')).after(settled);
}

export async function redirect(url: string): Promise<never> {
  return (await import('next/navigation')).redirect(url);
}

/** In `proxy.ts`: lets the request go on to its page or route, with these headers. */
export async function passOn(headers: Headers): Promise<Response> {
  return (await import('next/server')).NextResponse.next({ request: { headers } });
}
