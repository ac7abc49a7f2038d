const CONTENT = 'content-type content-language content-disposition content-range';
const names = (text: string) => new Set(text.split(/\s+/));

const TO_API = names(`${CONTENT} content-encoding accept accept-language range if-range if-match if-none-match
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

const only = (allowed: Set<string>, headers: Headers) =>
  new Headers([...headers].filter(([name]) => allowed.has(name)));

export function headersToApi(headers: Headers): Headers {
  const passed = only(TO_API, headers);
  // `fetch` would unpack the answer, and its length and ranges would then be wrong.
  passed.set('accept-encoding', 'identity');
  // `fetch` would say `no-cache`, at which Express and others never answer 304.
  passed.set('cache-control', 'max-age=0');
  return passed;
}

/** An API may compress unasked. These are the codings that `fetch` unpacks on every version of Node. */
export function isUnpacked(headers: Headers): boolean {
  return /^(identity|(x-)?gzip|deflate|br|)$/i.test(headers.get('content-encoding') ?? '');
}

export function headersFromApi(headers: Headers): Headers {
  const passed = only(FROM_API, headers);
  const length = headers.get('content-length');
  if (length && !headers.has('content-encoding')) passed.set('content-length', length);
  for (const [name, value] of Object.entries(INERT)) passed.set(name, value);
  return passed;
}

const SAFE_TO_SHOW =
  /^(image\/(png|jpeg|gif|webp|avif)|(audio|video)\/[\w.-]+|text\/plain|application\/(json|pdf))\s*(;[^,]*)?$/i;

/** For what a browser may show as a page. The app's own policy can replace our sandbox, as one in next.config does. */
export function downloadUnlessSafe(headers: Headers): void {
  if (SAFE_TO_SHOW.test(headers.get('content-type') ?? '')) return;
  headers.set(
    'content-disposition',
    (headers.get('content-disposition') ?? '').replace(/^[^;]*/, 'attachment'),
  );
}
