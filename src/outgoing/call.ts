import { Readable } from 'node:stream';
import { LanyardError } from '../errors.js';
import { isObject } from '../support/schema.js';
import type { Reply } from '../transport/body.js';
import { describeUrl, parseUrl } from '../transport/urls.js';

export type FetchInput = string | URL | Request;

/** The arguments of a `fetch`, in a form that can be sent more than once. */
export interface Call {
  url: URL;
  method: string;
  headers: Record<string, string>;
  redirect: RequestInit['redirect'];
  /** The other fields, `body` and `signal` among them. */
  init: RequestInit;
  /** False for a stream, which can be read only once. */
  replayable: boolean;
}

/**
 * A `Request`'s body as bytes, which can be sent twice, unless it was made from a stream. `request.body` is a stream
 * either way, but the Fetch standard refuses the mode `no-cors` only for a true stream, which tells them apart.
 */
async function bodyOf(request: Request): Promise<RequestInit['body']> {
  if (!request.body) return undefined;
  let copy: Request;
  try {
    copy = new Request(request, { method: 'POST', mode: 'no-cors' });
  } catch {
    return request.body;
  }
  return copy.arrayBuffer();
}

const CALLER_MAY_NOT_SET = new Set(['authorization', 'dpop']);

const isStream = (body: unknown) => typeof body === 'object' && body !== null && Symbol.asyncIterator in body;

/**
 * Describes a mistake in the call for which `fetch` would throw. We never pass on the errors of `fetch`, so it would
 * otherwise be reported as an outage.
 */
function mistakeIn(method: string, { body, duplex }: RequestInit): string | undefined {
  if (!/^(?!(connect|trace|track)$)[\w!#$%&'*+.^`|~-]+$/i.test(method))
    return 'has a method that fetch cannot send';
  if (body == null) return undefined;
  if (/^(get|head)$/i.test(method)) return `has a body, which a ${method} may not have: set "method"`;
  if (!isStream(body)) return undefined;
  if (duplex !== 'half') return "has a stream body, and so needs duplex: 'half'";
  const isUsed = (body as { locked?: boolean }).locked || Readable.isDisturbed(body as Readable);
  return isUsed ? 'has a stream body that has been read already' : undefined;
}

function callTo(address: string, init: RequestInit): Call {
  const url = parseUrl(address);
  if (!url || url.username || url.password || !isHttp(url)) {
    throw new LanyardError(
      'untrusted_origin',
      'An API call needs a full https URL, without a user name or password.',
    );
  }
  const { method = 'GET', headers, redirect, ...rest } = init;
  const mistake = mistakeIn(method, rest);
  if (mistake) throw new LanyardError('invalid_config', `The call to ${describeUrl(url)} ${mistake}.`);
  const given = headers && [...new Headers(headers)].filter(([name]) => !CALLER_MAY_NOT_SET.has(name));
  return {
    url,
    method,
    // Without it, some APIs answer a dead token with a redirect to their sign-in page.
    headers: { accept: 'application/json', ...(given && Object.fromEntries(given)) },
    redirect,
    init: rest,
    replayable: !isStream(rest.body),
  };
}

async function callFor(request: Request, init: RequestInit): Promise<Call> {
  const {
    method = request.method,
    headers = request.headers,
    signal = request.signal,
    redirect = request.redirect,
  } = init;
  const body = init.body ?? (await bodyOf(request));
  return callTo(request.url, { duplex: 'half', ...init, method, headers, signal, redirect, body });
}

export function toCall(input: FetchInput, init: RequestInit = {}): Call | Promise<Call> {
  return isObject(input) && 'url' in input ? callFor(input as Request, init) : callTo(String(input), init);
}

const isHttp = ({ protocol }: URL) => protocol === 'https:' || protocol === 'http:';

const REDIRECTS = new Set([301, 302, 303, 307, 308]);
const CREDENTIAL_HEADERS = /^(cookie|proxy-authorization|host)$/;

/** The call that a response redirects to, by the rules of the Fetch standard, or `undefined` to stop here. */
export function redirected(call: Call, response: Reply): Call | undefined {
  const { status } = response;
  const location = REDIRECTS.has(status) && call.redirect !== 'manual' && response.headers.get('location');
  if (!location) return undefined;
  const url = parseUrl(location, call.url);
  const method = call.method.toUpperCase();
  const becomesGet = status === 303 ? method !== 'HEAD' : status < 303 && method === 'POST';
  if (!url || !isHttp(url) || !(becomesGet || call.replayable)) return undefined;

  const isDropped = (name: string) =>
    (becomesGet && name.startsWith('content-')) ||
    (url.origin !== call.url.origin && CREDENTIAL_HEADERS.test(name));
  const headers = Object.fromEntries(Object.entries(call.headers).filter(([name]) => !isDropped(name)));
  if (!becomesGet) return { ...call, url, headers };
  return { ...call, url, method: 'GET', headers, init: { ...call.init, body: undefined }, replayable: true };
}
