import { isProxy } from 'node:util/types';

/**
 * Node's `fetch` is a plain function with the standard's name and length. Mocks are anonymous or `async`, or carry
 * properties of their own.
 */
function hasNodesShape(candidate: unknown): boolean {
  return (
    typeof candidate === 'function' &&
    !isProxy(candidate) &&
    candidate.name === 'fetch' &&
    candidate.length === 1 &&
    Reflect.ownKeys(candidate).map(String).join() === 'length,name,prototype'
  );
}

/** Node offers no way to ask for its own. A mock may be there before Lanyard is loaded, and be taken away later. */
let nodesFetch: unknown = hasNodesShape(globalThis.fetch) ? globalThis.fetch : undefined;

/** Whether something has replaced the global `fetch`, such as a mock in the app's tests, which must then see every call. */
export function isFetchReplaced(): boolean {
  if (!nodesFetch && hasNodesShape(fetch)) nodesFetch = fetch;
  return fetch !== nodesFetch;
}
