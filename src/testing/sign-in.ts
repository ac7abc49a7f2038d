import { parseSetCookie } from 'cookie';
import { LanyardError } from '../errors.js';
import type { Auth } from '../web/auth.js';
import { kitOf } from '../web/kit.js';
import type { LoginOptions } from '../web/sign-in/login-url.js';

function cookiesOf(response: Response): string {
  const cookies = response.headers.getSetCookie().map((header) => parseSetCookie(header));
  return cookies.flatMap(({ name, value }) => (value ? [`${name}=${value}`] : [])).join('; ');
}

async function locationOf(response: Response | undefined, step: string): Promise<string> {
  const location = response?.headers.get('location');
  if (location) return location;
  const said = /<p>(.*?)<\/p>/.exec((await response?.text()) ?? '')?.[1] ?? `HTTP ${response?.status}`;
  const message = said.replace(/&#(\d+);/g, (_match, code) => String.fromCharCode(Number(code)));
  throw new LanyardError('login_failed', `The test sign-in failed at ${step}: ${message}`);
}

/** Walks the code flow as a browser would. Gives a Cookie header. */
export async function walkSignIn(
  issuer: string,
  app: Auth | string,
  sub: string,
  link: LoginOptions = {},
): Promise<string> {
  const visit = async (url: string | URL, cookie = '') => {
    const request = new Request(url, { headers: { cookie }, redirect: 'manual' });
    return (typeof app === 'string' ? await fetch(request) : await app.handle(request)) ?? Response.error();
  };
  // An app under test may listen elsewhere than at its public `baseUrl`, where the login route would send a browser.
  const login = new URL(
    typeof app === 'string' ? app : app.loginUrl({ provider: kitOf(app).providerAt(issuer), ...link }),
  );
  login.searchParams.set('moved', '1');
  const start = await visit(login);
  const authorization = new URL(await locationOf(start, 'the login route'));
  if (!authorization.href.startsWith(issuer)) {
    throw new LanyardError(
      'invalid_config',
      'The app does not use this mock issuer. Spread mock.options into its options.',
    );
  }
  authorization.searchParams.delete('response_mode');
  const consent = await fetch(authorization, {
    method: 'POST',
    body: new URLSearchParams({ sub }),
    redirect: 'manual',
  });
  const callback = new URL(await locationOf(consent, 'the issuer'));

  const address = typeof app === 'string' ? new URL(callback.pathname + callback.search, app) : callback;
  const end = await visit(address, cookiesOf(start));
  await locationOf(end, 'the callback');
  return cookiesOf(end);
}
