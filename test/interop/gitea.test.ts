import { createAuth, createClient } from 'lanyard-oidc';
import { describe, expect, inject, onTestFinished, test } from 'vitest';
import { statusFor } from '../profiles/app.js';
import { launchChromium } from '../support/chromium.js';
import { run } from '../support/command.js';
import { expectAdviceToWork, startDoctor } from '../support/doctor.js';
import { freePort, times } from '../support/http.js';
import { optionsOn } from '../support/snippets.js';
import { advance, sleep } from '../support/time.js';
import { failure } from '../support/world.js';
import { startGitea } from './servers/gitea.js';
import { signedInApp } from './support/app.js';
import { giteaProvider } from './support/gitea.js';

const { scopes } = optionsOn('docs/providers/gitea.md');
const CHECKED = { scopes, roles: true, session: { revalidateEvery: 60 } };
const failures = (events) => events.filter(({ type }) => /fail|warning/.test(type));

/** Moves the calendar past the life of an access token. */
const expire = () => advance(3601);
/** Gitea's clock does not move, so after `expire` its ID tokens would be old ones. */
const TOLERANT = { clockTolerance: 3600 };

describe.each(['gitea', 'strictGitea'])('%s', (name) => {
  const provider = giteaProvider(inject(name));

  test('50 calls at expiry share one refresh, and a logout stays in the app', async () => {
    const { session, user, grants, browser, url, sessionOf, events } = await signedInApp(provider, {
      options: TOLERANT,
    });
    expire();
    expect(await times(50, async () => (await session.userinfo()).sub)).toEqual(Array(50).fill(user.sub));
    expect(grants).toEqual(['authorization_code', 'refresh_token']);
    const { next } = await browser.request(`${url}/auth/logout`, {
      method: 'POST',
      headers: { origin: url },
    });
    expect([next, await sessionOf(browser), failures(events)]).toEqual([`${url}/`, undefined, []]);
  });

  test("any bad token gets 401, and only the API's own wrong secret 503", async () => {
    const { registered, issued } = await signedInApp(provider);
    const [{ access_token }, demands] = [issued[0], { audience: registered.clientId }];
    const client = createClient(registered);
    const statuses = [];
    for (const token of ['junk', access_token, `${access_token}x`, 'a.b.c', access_token])
      statuses.push(await statusFor(client, demands, token));
    expect(statuses).toEqual([401, 200, 401, 401, 200]);
    const misconfigured = createClient({ ...registered, clientSecret: 'wrong', onEvent() {} });
    expect(await statusFor(misconfigured, demands, access_token)).toBe(503);
  });

  test('a wrong secret ends no session', async () => {
    const { options, browser, url, session, user } = await signedInApp(provider, { options: TOLERANT });
    const misconfigured = await createAuth({ ...options, clientSecret: 'wrong' }).getSession(
      browser.cookies(url),
    );
    expire();
    expect((await failure(misconfigured.accessToken())).code).toBe('provider_rejected');
    advance(2);
    expect((await session.userinfo()).sub).toBe(user.sub);
  });

  test('a check takes a lost role, and a ban signs the user out', async () => {
    const { session, user, browser, sessionAfter } = await signedInApp(provider, {
      user: { groups: ['staff', 'admin'] },
      options: CHECKED,
    });
    const [staff, admin] = user.groups;
    expect(session.roles).toEqual(expect.arrayContaining([staff, admin]));
    await provider.leaveGroup(user, admin);
    expect((await sessionAfter(61, browser)).roles).toEqual([staff, `${staff}:owners`]);
    await provider.setBanned(user, true);
    expect(await sessionAfter(61, browser)).toBeUndefined();
  });

  test('the doctor accepts the right secret, and names a wrong one', async () => {
    const { issuer, clientId, clientSecret } = await provider.addClient();
    const doctor = (OIDC_CLIENT_SECRET) =>
      run(process.execPath, ['dist/cli/main.js', 'doctor', issuer], {
        env: { OIDC_CLIENT_ID: clientId, OIDC_CLIENT_SECRET },
      });
    expect(await doctor(clientSecret)).toMatchObject({
      code: 0,
      output: expect.stringMatching(/Profile: gitea.*credentials are accepted/s),
    });
    expect(await doctor('wrong')).toMatchObject({
      code: 1,
      output: expect.stringContaining('refuses the credentials'),
    });
  });

  test('in Chromium, an app runs on the options that doctor --sign-in prints', async () => {
    const baseUrl = `http://localhost:${await freePort()}`;
    const [client, user] = [
      await provider.addClient({ baseUrl }),
      await provider.addUser({ groups: ['staff'] }),
    ];
    const page = await (await launchChromium(onTestFinished)).newPage();
    async function signIn(url) {
      await page.goto(url);
      await page.fill('[name=user_name]', user.username);
      await page.fill('[name=password]', user.password);
      await page.getByRole('button', { name: 'Sign In' }).click();
    }
    const { link, ended } = await startDoctor(client, baseUrl, '--scopes', scopes);
    await signIn(link);
    await page.click('#authorize-app');
    const { code, output } = await ended;
    expect([code, output]).toEqual([
      0,
      expect.stringContaining(`requireToken(client, {"audience":"${client.clientId}"})`),
    ]);
    expect(await expectAdviceToWork(output, client, baseUrl, page, signIn)).toContain(user.groups[0]);
  });
});

test("after a sign-in on a second device, the first one's checks confirm, also across a refresh", async () => {
  const { session, user, signIn, events, grants } = await signedInApp(giteaProvider(), {
    user: { groups: ['staff'] },
    options: { ...CHECKED, ...TOLERANT, session: { revalidateEvery: 60, maxRoleAge: 120 } },
  });
  await signIn(user);
  expire();
  expect((await session.revalidate()).roles).toContain(user.groups[0]);
  expect([grants.at(-1), failures(events)]).toEqual(['refresh_token', []]);
});

async function expectSignInAfterRefresh({ session, sessionOf, browser }) {
  expire();
  expect([(await failure(session.accessToken())).code, await sessionOf(browser)]).toEqual([
    'login_required',
    undefined,
  ]);
}

test('a refresh token that has been used leads to a sign-in', async () => {
  const app = await signedInApp(giteaProvider(inject('strictGitea')));
  // There, a user has one live refresh token for each client.
  await app.signIn(app.user);
  await expectSignInAfterRefresh(app);
});

test('so does one that has expired', async () => {
  const server = await startGitea(onTestFinished, { oauth2: 'REFRESH_TOKEN_EXPIRATION_TIME = 0' });
  const app = await signedInApp(giteaProvider(server));
  await sleep(1000);
  await expectSignInAfterRefresh(app);
});
