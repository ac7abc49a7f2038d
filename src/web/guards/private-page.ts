import { asksForPage, type RequestInfo } from '../http/request-info.js';

/** A browser shows a stored page on Back without asking, also after a logout. So it may store none that a guard let through. */
export const mustNotBeStored = ({ header }: RequestInfo) => asksForPage(header);

/** A handler may give anything, and some servers replace the global `Response`. */
const isResponse = (value: unknown): value is Response =>
  typeof (value as Partial<Response> | undefined)?.headers?.has === 'function';

/** What a guarded handler gave, with `Cache-Control: no-store` if it is a page that has no such header of its own. */
export function asPrivate<Result>(info: RequestInfo, result: Result): Result | Response {
  if (!mustNotBeStored(info) || !isResponse(result) || result.headers.has('cache-control')) return result;
  try {
    result.headers.set('cache-control', 'no-store');
    return result;
  } catch {
    // The headers of a redirect, or of what `fetch` gave, cannot be changed.
    const { body, status, statusText, headers } = result;
    return asPrivate(info, new Response(body, { status, statusText, headers: new Headers(headers) }));
  }
}
