import type { Header } from '../http/request-info.js';

const CONTENT = 'content-type content-language content-disposition content-range content-encoding';
const names = (text: string) => text.split(/\s+/);

const TO_API = names(`${CONTENT} accept accept-language range if-range if-match if-none-match
  if-modified-since if-unmodified-since last-event-id prefer idempotency-key traceparent tracestate x-request-id`);
const FROM_API = names(`${CONTENT} accept-ranges etag last-modified retry-after allow link preference-applied
  ratelimit ratelimit-policy x-ratelimit-limit x-ratelimit-remaining x-ratelimit-reset x-total-count x-request-id`);

/** An API's answer is served from the app's origin, where an uploaded page or image must not run as the app. */
const INERT = {
  'content-security-policy': "sandbox; default-src 'none'; frame-ancestors 'none'",
  'x-content-type-options': 'nosniff',
  // `no-transform` and the last keep compression middleware and nginx from holding back an event stream.
  'cache-control': 'no-store, no-transform',
  'x-accel-buffering': 'no',
};

/**
 * The types that a browser shows in a player or viewer of its own, which a sandbox would break. None of them can run as
 * the app.
 */
const SHOWN_IN_VIEWER = /^((audio|video)\/[\w.-]+|application\/pdf)\s*(;[^,]*)?$/i;
const VIEWER_POLICY = "default-src 'none'; media-src 'self'; frame-ancestors 'self'";

const DEFAULTS = {
  // Without it, some APIs answer a dead token with a redirect to their sign-in page.
  accept: 'application/json',
  'accept-encoding': 'identity',
  // No cache on the way may give one user's answer to another. At `no-cache`, Express would never answer 304.
  'cache-control': 'no-store, max-age=0',
  // Some APIs demand one.
  'user-agent': 'node',
};

const CREDENTIALS = /^((set-)?cookie2?|authorization|dpop|proxy-.*)$/;
const HOP_BY_HOP =
  /^(connection|keep-alive|te|trailer|transfer-encoding|upgrade|expect|host|content-length)$/;
const OUR_OWN = /^(location|access-control-.*)$/;

/** Whether a target's `headers` may name it. */
export const mayPass = (name: string) =>
  ![CREDENTIALS, HOP_BY_HOP, OUR_OWN].some((kind) => kind.test(name)) && !(name in INERT);

/** The names that pass for one target. */
export interface PassingHeaders {
  toApi: readonly string[];
  fromApi: ReadonlySet<string>;
}

export function passingHeaders(added: readonly string[]): PassingHeaders {
  return { toApi: [...TO_API, ...added], fromApi: new Set([...FROM_API, ...added]) };
}

/** Adding fields to a spread's result is slow. */
const copyToExtend = (headers: Record<string, string>) => Object.assign({}, headers);

export function headersToApi({ toApi }: PassingHeaders, header: Header): Record<string, string> {
  const passed: Record<string, string> = copyToExtend(DEFAULTS);
  for (const name of toApi) {
    const value = header(name);
    if (value != null) passed[name] = value;
  }
  return passed;
}

export function headersFromApi(
  { fromApi }: PassingHeaders,
  headers: Map<string, string>,
): Record<string, string> {
  const passed: Record<string, string> = copyToExtend(INERT);
  for (const [name, value] of headers) if (fromApi.has(name)) passed[name] = value;
  if (SHOWN_IN_VIEWER.test(passed['content-type'] ?? '')) passed['content-security-policy'] = VIEWER_POLICY;
  return passed;
}

const SHOWN_AS_IT_IS = /^(image\/(png|jpeg|gif|webp|avif)|text\/plain|application\/json)\s*(;[^,]*)?$/i;

/**
 * Makes the browser download an answer that could run as a page. Our sandbox header is not enough, since the app's own
 * policy can replace it, as one in next.config does.
 */
export function downloadUnlessSafe(headers: Record<string, string>): void {
  if ([SHOWN_AS_IT_IS, SHOWN_IN_VIEWER].some((types) => types.test(headers['content-type'] ?? ''))) return;
  headers['content-disposition'] = (headers['content-disposition'] ?? '').replace(/^[^;]*/, 'attachment');
}
