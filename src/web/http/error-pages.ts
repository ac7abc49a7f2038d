import { LanyardError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { challengeOf } from '../../provider/challenge.js';
import { type RequestInfo, requestInfoOf, saysNavigation } from './request-info.js';
import { escapeHtml, json, type Link, linkTo, page, publicMessage, retryHeader } from './responses.js';
import type { Site } from './site.js';

export type OnError = (
  error: LanyardError,
  request: Request,
  /** `returnTo` is where the user was going, if a sign-in has failed and that is known. */
  context: { returnTo: string | undefined },
) => Response | undefined | Promise<Response | undefined>;

export interface ErrorPageParts {
  site: Site;
  emit: Emit;
  onError: OnError | undefined;
}

/** Where a failed sign-in leaves its error on the request, for `mock.signIn`. The page does not show the cause. */
export const LOGIN_FAILURE = Symbol.for('lanyard-oidc.login-failure');

async function errorPage(
  parts: ErrorPageParts,
  request: Request,
  error: LanyardError,
  title: string,
  retry: string,
  returnTo?: string,
) {
  const custom = await parts.onError?.(error, parts.site.publicRequest(request), { returnTo });
  const body = `<p>${escapeHtml(publicMessage(error))}</p>\n${retry}\n<p><small>${error.code}</small></p>`;
  return custom ?? page(error.status, title, body, retryHeader(error));
}

/** `next` is what the user can do about it. */
export function loginFailed(
  parts: ErrorPageParts,
  request: Request,
  error: unknown,
  next: Link,
  returnTo: string | undefined,
): Promise<Response> {
  if (!(error instanceof LanyardError)) throw error;
  parts.emit({ type: 'login_failed', error });
  Object.defineProperty(request, LOGIN_FAILURE, { value: error, configurable: true });
  return errorPage(parts, request, error, 'Sign-in did not finish', linkTo(next), returnTo);
}

export async function logoutFailed(
  parts: ErrorPageParts,
  request: Request,
  error: unknown,
  isScript: boolean,
): Promise<Response> {
  if (!(error instanceof LanyardError)) throw error;
  parts.emit({ type: 'failure', operation: 'logout', error });
  if (isScript) return errorAnswer(undefined, error, requestInfoOf(request));
  const form = `<form method="post" action="${escapeHtml(parts.site.url('logout'))}"><button>Try again</button></form>`;
  return errorPage(parts, request, error, 'You may still be signed in', form);
}

/** RFC 6750, 3, for a caller's token that failed after its guard had let it in. The form with `claims` is Microsoft's. */
function challengeHeader(error: LanyardError): Record<string, string> {
  if (error.code !== 'invalid_token') return {};
  const claims = challengeOf(error);
  const parameters = claims
    ? `error="insufficient_claims", claims="${Buffer.from(claims).toString('base64')}"`
    : 'error="invalid_token"';
  return { 'www-authenticate': `Bearer ${parameters}` };
}

/** A `LanyardError` that nobody has handled, with its status and no stack. Anything else is thrown again. */
export function errorAnswer(emit: Emit | undefined, error: unknown, info: RequestInfo): Response {
  if (!(error instanceof LanyardError)) throw error;
  emit?.({ type: 'failure', operation: 'request', error });
  const { status, code } = error;
  const message = publicMessage(error);
  const headers = { ...retryHeader(error), ...challengeHeader(error) };
  if (!saysNavigation(info.header)) return json(status, { error: code, message }, headers);
  return page(
    status,
    'This did not work',
    `<p>${escapeHtml(message)}</p>\n<p><small>${code}</small></p>`,
    headers,
  );
}
