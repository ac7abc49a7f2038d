import express from 'express';
import { createAuth } from 'lanyard-oidc';
import { lanyard, requireUser } from 'lanyard-oidc/express';
import { onTestFinished } from 'vitest';
import { Browser } from '../../support/browser.js';
import { serve } from '../../support/http.js';
import { advance } from '../../support/time.js';
import { SECRET } from '../../support/world.js';
import { signInAt } from './pages.js';

/**
 * An Express app on loopback with a new client at `provider`. `client` goes to `addClient`, and `options` to
 * `createAuth`, after `preset` if there is one. `issued` collects the token endpoint's good answers, and `grants`
 * the grant type of each. With `host: 'localhost'`, a browser takes app and provider for different sites.
 */
export async function startApp(
  provider,
  { host = '127.0.0.1', client = {}, options = {}, preset = (given) => given } = {},
) {
  const { server } = await serve();
  const url = `http://${host}:${server.address().port}`;
  const registered = await provider.addClient({ baseUrl: url, ...client });
  const [events, issued, grants] = [[], [], []];

  async function watchingFetch(target, init) {
    const response = await fetch(target, init);
    if (response.ok && /[/_]token$/.test(target)) {
      grants.push(new URLSearchParams(init.body).get('grant_type'));
      issued.push(await response.clone().json());
    }
    return response;
  }

  const all = preset({
    ...registered,
    baseUrl: url,
    secret: SECRET,
    refreshTokens: true,
    // Cookies are shared between ports.
    session: { cookieName: `app-${new URL(url).port}` },
    fetch: watchingFetch,
    onEvent: (event) => events.push(event),
    ...options,
  });
  const auth = createAuth(all);
  onTestFinished(() => auth.close());
  const routes = express()
    .set('env', 'test')
    .use(lanyard(auth))
    .get('/', requireUser(), (req, res) => res.send(req.auth.user.sub))
    .get('/bye', (_req, res) => res.send('Goodbye'));
  server.on('request', routes);

  const sessionOf = (browser) => auth.getSession(browser.cookies(url));
  async function signIn(user, browser = new Browser()) {
    const page = await signInAt(browser, `${url}/`, user);
    return { page, browser, session: await sessionOf(browser) };
  }
  /** The session after `seconds`, once the work that a request then starts has ended. */
  async function sessionAfter(seconds, browser) {
    advance(seconds);
    await sessionOf(browser);
    await auth.close();
    return sessionOf(browser);
  }
  const signOut = (browser) => browser.go(`${url}/auth/logout`, { method: 'POST', headers: { origin: url } });
  return {
    url,
    auth,
    routes,
    registered,
    options: all,
    events,
    issued,
    grants,
    signIn,
    signOut,
    sessionOf,
    sessionAfter,
  };
}

/** `startApp`, with a new user who has signed in. */
export async function signedInApp(provider, settings = {}) {
  const [app, user] = [await startApp(provider, settings), await provider.addUser(settings.user)];
  const signedIn = await app.signIn(user);
  if (!signedIn.session) throw new Error(`The sign-in ended at ${signedIn.page.url}: ${signedIn.page.text}`);
  return { ...app, ...signedIn, user };
}
