import { parseSetCookie } from 'cookie';
import { LanyardError, providerDetails } from '../errors.js';
import { describeError } from '../log.js';
import * as option from '../support/options.js';
import { describeUrl, parseUrl } from '../transport/urls.js';
import { coreOf } from '../web/adapter-core.js';
import type { Auth } from '../web/auth.js';
import { LOGIN_FAILURE } from '../web/http/error-pages.js';
import { CHOOSER_TITLE } from '../web/sign-in/chooser.js';
import type { LoginOptions } from '../web/sign-in/login-url.js';
import { type MockUser, userShape } from './mock/options.js';

function cookiesOf({ response }: StepResult): string {
  const cookies = response.headers.getSetCookie().map((header) => parseSetCookie(header));
  return cookies.flatMap(({ name, value }) => (value ? [`${name}=${value}`] : [])).join('; ');
}

interface StepResult {
  response: Response;
  /** Known only where the app is in this process. */
  failure?: LanyardError;
}

async function failureAt(step: string, { response, failure }: StepResult): Promise<LanyardError> {
  const location = response.headers.get('location');
  const text = await response.text();
  const onPage = text.includes(CHOOSER_TITLE)
    ? 'It asks which provider to use. Name one, with "provider".'
    : /<p>(.*?)<\/p>/
        .exec(text)?.[1]
        ?.replace(/&#(\d+);/g, (_match, code) => String.fromCharCode(Number(code)));
  const status = `HTTP ${response.status}${location ? `, to ${location.split('?')[0]}` : ''}`;
  const message = failure ? describeError(failure) : (onPage ?? status);
  const details = failure && { ...providerDetails(failure), cause: failure.cause };
  return new LanyardError('login_failed', `The test sign-in failed at ${step}: ${message}`, details);
}

/** Where a step redirects to. The app's `onError` may answer a failure with a redirect too. */
async function locationOf(result: StepResult, step: string): Promise<URL> {
  const url = parseUrl(result.response.headers.get('location') ?? '');
  if (url && !result.failure) return url;
  throw await failureAt(step, result);
}

/** The mock listens on 127.0.0.1 alone. A real provider must not be sent a test user. */
function isAtMock(authorization: URL, issuer: string | undefined): boolean {
  if (issuer) return authorization.href.startsWith(issuer);
  return authorization.hostname === '127.0.0.1' && authorization.pathname === '/oauth2/auth';
}

/**
 * Walks the code flow as a browser would, and gives a Cookie header. `choice` is the form for the mock's sign-in page.
 * `issuer` is known where the mock is in this process.
 */
export async function walkSignIn(
  app: Auth | string,
  choice: Record<string, string>,
  issuer?: string,
  link: LoginOptions = {},
): Promise<string> {
  const open = async (url: string | URL, cookie = ''): Promise<StepResult> => {
    const request = new Request(url, { headers: { cookie }, redirect: 'manual' });
    const response =
      (typeof app === 'string' ? await fetch(request) : await app.handle(request)) ?? Response.error();
    return { response, failure: (request as { [LOGIN_FAILURE]?: LanyardError })[LOGIN_FAILURE] };
  };
  if (typeof app === 'string' && Object.keys(link).length > 0) {
    const message =
      'mock.signIn takes the options of a link only with an Auth. With a URL, put them in that URL.';
    throw new LanyardError('invalid_config', message);
  }
  const login = new URL(
    typeof app === 'string'
      ? app
      : app.loginUrl({ ...link, provider: link.provider ?? coreOf(app).providerAt(issuer ?? '') }),
  );
  // An app under test may listen elsewhere than at its public `baseUrl`, where the login route would send a browser.
  // The parameter `moved` turns that redirect off: see web/sign-in/login.ts.
  login.searchParams.set('moved', '1');
  const start = await open(login);
  const authorization = await locationOf(start, 'the login route');
  if (!isAtMock(authorization, issuer)) {
    throw new LanyardError(
      'invalid_config',
      issuer
        ? 'The app does not use this mock issuer. Spread mock.options into its options.'
        : `The login route leads to ${describeUrl(authorization)}, which is no mock issuer.`,
    );
  }
  authorization.searchParams.delete('response_mode');
  const consent = await fetch(authorization, {
    method: 'POST',
    body: new URLSearchParams(choice),
    redirect: 'manual',
  });
  const callback = await locationOf({ response: consent }, 'the issuer');

  const address = typeof app === 'string' ? new URL(callback.pathname + callback.search, app) : callback;
  const end = await open(address, cookiesOf(start));
  await locationOf(end, 'the callback');
  const cookie = cookiesOf(end);
  // A session cookie ends in a random id. `onError` may have set some other cookie.
  if (/[=.][\w-]{43}(;|$)/.test(cookie)) return cookie;
  throw await failureAt('the callback', end);
}

/**
 * Like `mock.signIn`, for a mock issuer in another process, such as `lanyard mock`. `loginUrl` is the running app's login
 * route. `user` is a `sub`, or a user's claims. Default: the mock's first user. Gives a Cookie header.
 */
export async function signIn(loginUrl: string | URL, user?: string | MockUser): Promise<string> {
  const { href } = option.readOption('loginUrl', option.url, String(loginUrl));
  if (user !== undefined)
    option.readOption<unknown>('user', typeof user === 'string' ? option.text : userShape, user);
  return walkSignIn(href, { test_user: JSON.stringify(user ?? null) });
}
