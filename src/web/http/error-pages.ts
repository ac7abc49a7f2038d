import { LanyardError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { escapeHtml, page, publicMessage, retryHeader } from './responses.js';
import type { Site } from './site.js';

export type OnError = (
  error: LanyardError,
  request: Request,
) => Response | undefined | Promise<Response | undefined>;

export interface ErrorPageParts {
  site: Site;
  emit: Emit;
  onError: OnError | undefined;
}

async function errorPage(
  parts: ErrorPageParts,
  request: Request,
  error: LanyardError,
  title: string,
  retry: string,
) {
  const custom = await parts.onError?.(error, request);
  const body = `<p>${escapeHtml(publicMessage(error))}</p>\n${retry}\n<p><small>${error.code}</small></p>`;
  return custom ?? page(error.status, title, body, retryHeader(error));
}

export function loginFailed(
  parts: ErrorPageParts,
  request: Request,
  error: unknown,
  returnTo: string,
): Promise<Response> {
  if (!(error instanceof LanyardError)) throw error;
  parts.emit({ type: 'login_failed', error });
  const again = parts.site.url('login', returnTo === parts.site.home ? {} : { returnTo });
  return errorPage(
    parts,
    request,
    error,
    'Sign-in did not finish',
    `<p><a href="${escapeHtml(again)}">Try again</a></p>`,
  );
}

export function logoutFailed(parts: ErrorPageParts, request: Request, error: unknown): Promise<Response> {
  if (!(error instanceof LanyardError)) throw error;
  parts.emit({ type: 'failure', operation: 'logout', error });
  const form = `<form method="post" action="${escapeHtml(parts.site.url('logout'))}"><button>Try again</button></form>`;
  return errorPage(parts, request, error, 'You may still be signed in', form);
}
