import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:https';
import { join } from 'node:path';
import express from 'express';
import { createClient } from 'lanyard-oidc';
import { handleErrors, lanyard, requireUser } from 'lanyard-oidc/express';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Browser, plain } from '../../support/browser.js';
import { run } from '../../support/command.js';
import { serve } from '../../support/http.js';
import { findProgram, scratchFolder } from '../../support/programs.js';
import { advance } from '../../support/time.js';
import { BASE_URL, failure, signedIn, watchRequests, world } from '../../support/world.js';

const PAGE = '/page?order=7';
const toPage = (login, more = '') => `${login}?returnTo=${encodeURIComponent(PAGE)}${more}`;
const linkOn = (page) => /<a href="([^"]*)"/.exec(plain(page))[1];

function refuseWith(mock, fields) {
  return mock.intercept('authorize', (request) => {
    const query = new URL(request.url).searchParams;
    const answer = new URLSearchParams({ state: query.get('state'), ...fields });
    return Response.redirect(`${query.get('redirect_uri')}?${answer}`);
  });
}

test.each(['', '&prompt=create'])(
  'a form that is sent 11 minutes later signs in, at the page (%s)',
  async (more) => {
    const { browser, login, mock } = await world();
    const form = await browser.go(toPage(login, more));
    advance(660);
    expect(await browser.submit(form, { sub: 'alice' })).toMatchObject({
      url: BASE_URL + PAGE,
      text: 'alice',
    });
    expect([mock.calls.code, browser.cookies(BASE_URL).includes('.login.')]).toEqual([1, false]);
  },
);

test('authentication_expired starts one new attempt, for the same page', async () => {
  const { browser, login, mock } = await world();
  const undo = refuseWith(mock, {
    error: 'temporarily_unavailable',
    error_description: 'authentication_expired',
  });
  const page = await browser.go(toPage(login));
  expect([page.status, mock.calls.authorize]).toEqual([400, 2]);
  const first = await browser.go(toPage(login), { until: '/callback' });
  undo();
  expect(await browser.signIn(first.next)).toMatchObject({ url: BASE_URL + PAGE, text: 'alice' });
});

test.each([
  ['invalid_request', '&prompt=create', 2],
  ['invalid_request', '', 1],
  ['access_denied', '&prompt=create', 1],
  ['temporarily_unavailable', '', 1],
])('%s at every try (%s) ends on a page after %i', async (error, more, tries) => {
  const { browser, login, mock, events } = await world();
  refuseWith(mock, { error });
  expect([(await browser.go(toPage(login, more))).status, mock.calls.authorize]).toEqual([400, tries]);
  expect(events).toMatchObject([{ type: 'login_failed', error: { providerError: error } }]);
});

test('blocked cookies get a page that names them', async () => {
  const { browser, login } = await world();
  browser.cookies = () => '';
  expect((await browser.signIn(login)).text).toContain('cookies are blocked');
});

test.each([{}, { prompt: 'consent' }])(
  'with %o, the page for a refused user leads to another account',
  async (authorizationParams) => {
    const { browser, login } = await world({
      authorizationParams,
      onLogin: ({ user }) => user.sub !== 'bob',
    });
    const form = await browser.go(linkOn(await browser.signIn(toPage(login), 'bob')));
    expect(await browser.submit(form, { sub: 'alice' })).toMatchObject({
      url: BASE_URL + PAGE,
      text: 'alice',
    });
  },
);

describe('on Express', () => {
  async function launch(baseUrlOf = (url) => url) {
    const { server, url } = await serve();
    const made = await world({ baseUrl: baseUrlOf(url) });
    const app = express()
      .use(lanyard(made.auth))
      .get('/{*any}', requireUser(), async (req, res) => res.send((await req.auth.userinfo()).sub));
    server.on('request', app.use(handleErrors()));
    return { ...made, url };
  }

  test('a login route that is opened under another name moves to baseUrl before any cookie is set', async () => {
    const { url, options } = await launch((url) => url.replace('127.0.0.1', 'localhost'));
    const browser = new Browser();
    const first = await browser.request(toPage(`${url}/auth/login`));
    expect([first.headers.getSetCookie(), new URL(first.next).origin]).toEqual([[], options.baseUrl]);
    expect(await browser.signIn(first.next)).toMatchObject({ url: options.baseUrl + PAGE, text: 'alice' });
  });

  test('a proxy that rewrites Host causes no loop', async () => {
    const { url } = await launch(() => BASE_URL);
    const browser = new Browser((request) => fetch(new Request(request.url.replace(BASE_URL, url), request)));
    expect(await browser.signIn(BASE_URL + PAGE)).toMatchObject({ url: BASE_URL + PAGE, text: 'alice' });
  });

  test.each([
    ['its page', (url) => ({ referer: `${url}/orders/7?tab=2` }), '/orders/7?tab=2'],
    ['the home page, with no Referer', () => ({}), '/'],
    ["the home page, with another site's Referer", () => ({ referer: 'https://evil.example/x' }), '/'],
  ])('a script that follows loginUrl returns to %s', async (_name, headers, path) => {
    const { url } = await launch();
    const { loginUrl } = await (await fetch(`${url}/api/me`, { headers: headers(url) })).json();
    expect((await new Browser().signIn(loginUrl)).url).toBe(url + path);
  });

  test('a grant that dies at every sign-in leads to one restart, and then to a page', async () => {
    const { url, mock } = await launch();
    const requests = watchRequests(mock, 'token');
    mock.intercept('userinfo', (_request, next) => mock.revokeGrants() ?? next());
    const page = await new Browser().signIn(url + PAGE);
    expect([page.status, page.text]).toEqual([401, expect.stringContaining('Sign in again')]);
    expect(requests.filter(({ form }) => form.code)).toHaveLength(2);
  });
});

test.skipIf(!findProgram('openssl'))(
  'a certificate from a private authority is named, by the error and by doctor',
  async () => {
    const cwd = scratchFolder(onTestFinished);
    const subject = ['-subj', '/CN=localhost', '-addext', 'subjectAltName=IP:127.0.0.1'];
    await run(
      'openssl',
      ['req', '-x509', '-newkey', 'rsa:2048', '-nodes', '-keyout', 'key', '-out', 'cert', ...subject],
      { cwd },
    );
    const [key, cert] = ['key', 'cert'].map((name) => readFileSync(join(cwd, name)));
    const server = createServer({ key, cert }, (_req, res) => res.end(JSON.stringify({ issuer })));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const issuer = `https://127.0.0.1:${server.address().port}`;

    const error = await failure(createClient({ issuer, clientId: 'shop', onEvent() {} }).metadata());
    expect([error.retryable, error.message]).toEqual([false, expect.stringContaining('NODE_EXTRA_CA_CERTS')]);
    const doctor = async (env) =>
      (await run(process.execPath, ['dist/cli/main.js', 'doctor', issuer], { env })).stdout;
    expect(await doctor({})).toContain('NODE_EXTRA_CA_CERTS');
    expect(await doctor({ NODE_EXTRA_CA_CERTS: join(cwd, 'cert') })).toMatch(/^ok +Discovery/);
  },
);

test.each([
  ['duplex', () => ({ method: 'POST', body: new Blob(['x']).stream() })],
  ['"method"', () => ({ body: 'x' })],
  ['method', () => ({ method: 'GET /x' })],
  [
    'read already',
    () => ({
      method: 'POST',
      duplex: 'half',
      body: ((stream) => stream.getReader() && stream)(new Blob(['x']).stream()),
    }),
  ],
])("a caller's mistake is named (%s), and is no outage", async (named, init) => {
  const { session, mock } = await signedIn();
  expect(await failure(session.fetch(mock.apiUrl, init()))).toMatchObject({
    code: 'invalid_config',
    retryable: false,
    message: expect.stringContaining(named),
  });
});
