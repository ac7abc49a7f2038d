import { isObject } from '../../support/schema.js';

/**
 * Whether `onLogin` has returned what a route handler refuses with. A good answer to its own `fetch` is no such thing.
 * `instanceof Response` would miss some, as servers replace that global.
 */
export function isHandlersRefusal(verdict: unknown): boolean {
  if (verdict instanceof Error) return true;
  return isObject(verdict) && 'bodyUsed' in verdict && 'status' in verdict && !(verdict.ok && verdict.url);
}

/** Whether this result of `onLogin` lets the user in. */
export const admits = (verdict: unknown) =>
  verdict === undefined || (Boolean(verdict) && !isHandlersRefusal(verdict));
