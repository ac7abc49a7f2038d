import { isObject } from '../../support/schema.js';

const fetched = new WeakSet<object>();

/** Notes an answer of `onLogin`'s own `fetch`. It has no `url` if the option `fetch` has built it. */
export function asFetched(response: Response): Response {
  fetched.add(response);
  return response;
}

/**
 * Whether `onLogin` has returned what a route handler refuses with. A good answer to its own `fetch` is no such thing.
 * `instanceof Response` would miss some, as servers replace that global.
 */
export function isHandlersRefusal(verdict: unknown): boolean {
  if (verdict instanceof Error) return true;
  if (!isObject(verdict) || !('bodyUsed' in verdict && 'status' in verdict)) return false;
  return !(verdict.ok && (verdict.url || fetched.has(verdict)));
}

/** Whether this result of `onLogin` lets the user in. */
export const admits = (verdict: unknown) =>
  verdict === undefined || (Boolean(verdict) && !isHandlersRefusal(verdict));
