import { LanyardError } from '../errors.js';
import type { App } from './app.js';
import { escapeHtml, page, publicMessage, retryHeader } from './responses.js';

async function errorPage(app: App, request: Request, error: LanyardError, title: string, retry: string) {
  const custom = await app.settings.onError?.(error, request);
  const body = `<p>${escapeHtml(publicMessage(error))}</p>\n${retry}\n<p><small>${error.code}</small></p>`;
  return custom ?? page(error.status, title, body, retryHeader(error));
}

export function loginFailed(app: App, request: Request, error: unknown, returnTo: string): Promise<Response> {
  if (!(error instanceof LanyardError)) throw error;
  app.provider.emit({ type: 'login_failed', error });
  const again = app.site.url('login', returnTo === app.site.home ? {} : { returnTo });
  return errorPage(
    app,
    request,
    error,
    'Sign-in did not finish',
    `<p><a href="${escapeHtml(again)}">Try again</a></p>`,
  );
}

export function logoutFailed(app: App, request: Request, error: unknown): Promise<Response> {
  if (!(error instanceof LanyardError)) throw error;
  app.provider.emit({ type: 'failure', operation: 'logout', error });
  const form = `<form method="post" action="${escapeHtml(app.site.url('logout'))}"><button>Try again</button></form>`;
  return errorPage(app, request, error, 'You may still be signed in', form);
}
