import { generateKeyPairSync } from 'node:crypto';
import { once } from 'node:events';
import { decodeJwt } from 'jose';
import { createAuth } from 'lanyard-oidc';
import { describe, expect, test } from 'vitest';
import { statusFor } from '../profiles/app.js';
import { Browser } from '../support/browser.js';
import { start } from '../support/command.js';
import { startDoctor } from '../support/doctor.js';
import { freePort } from '../support/http.js';
import { gate, sleep } from '../support/time.js';
import { editJson, idClaims, SECRET, startMock, watchTokens } from '../support/world.js';

const CAROL = { sub: 'carol', name: 'Carol', email: 'carol@example.com', groups: ['admin'] };
const freeUrl = async () => `http://localhost:${await freePort()}`;
const statusOf = async (mock, token) =>
  (await fetch(mock.apiUrl, { headers: { authorization: `Bearer ${token}` } })).status;
const atRefresh = (mock, answer) =>
  mock.intercept('token', async (request, next) =>
    (await request.text()).includes('grant_type=refresh_token') ? answer(next) : next(),
  );

/** Runs the doctor to its end. `paste` makes an app of the code that it has printed. */
async function consult(prepare, flags = [], user = CAROL) {
  const mock = await startMock({ users: [user] });
  await prepare(mock);
  const { link, ended } = await startDoctor(mock.options, await freeUrl(), ...flags);
  await new Browser().signIn(link, user.sub);
  const { code, output } = await ended;
  const paste = () => {
    const [text] = /const auth = createAuth\(.*\}\);/s.exec(output);
    const env = { OIDC_CLIENT_SECRET: mock.options.clientSecret, SESSION_SECRET: SECRET };
    const quiet = (options) => createAuth({ ...options, onEvent() {} });
    return new Function('createAuth', 'process', `${text} return auth;`)(quiet, { env });
  };
  return { mock, code, output, paste };
}

test('the advice revokes at logout where revocation takes only basic', async () => {
  const { mock, paste } = await consult((mock) =>
    mock.intercept('revoke', (request, next) =>
      request.headers.has('authorization')
        ? next()
        : Response.json({ error: 'invalid_client' }, { status: 401 }),
    ),
  );
  const auth = paste();
  const session = await auth.getSession(await mock.signIn(auth));
  const token = (await session.accessToken()).reveal();
  await session.end();
  await auth.close();
  expect(await statusOf(mock, token)).toBe(401);
});

test('one 503 of userinfo does not become advice that keeps a lost role', async () => {
  const { mock, paste } = await consult((mock) => mock.fail('userinfo'));
  mock.reset();
  const auth = paste();
  const cookie = await mock.signIn(auth);
  mock.setUser({ ...CAROL, groups: [] });
  await (await auth.getSession(cookie)).revalidate();
  expect((await auth.getSession(cookie)).roles).toEqual([]);
});

test('the advice keeps roles where refreshed ID tokens leave them out', async () => {
  const { mock, paste } = await consult((mock) =>
    atRefresh(mock, async (next) => {
      const body = await (await next()).json();
      return Response.json({
        ...body,
        id_token: await mock.sign({ ...decodeJwt(body.id_token), groups: undefined }),
      });
    }),
  );
  const auth = paste();
  const cookie = await mock.signIn(auth);
  await (await auth.getSession(cookie)).revalidate();
  expect((await auth.getSession(cookie)).roles).toEqual(['admin']);
});

test('no check is advised where none could confirm the roles', async () => {
  const { output } = await consult((mock) => {
    atRefresh(mock, async (next) => Response.json({ ...(await (await next()).json()), id_token: undefined }));
    editJson(mock, 'userinfo', { groups: undefined });
  });
  expect(output).toContain('no check can confirm them');
  expect(output).not.toContain('revalidateEvery: 300');
});

test('the advice signs in where userinfo names another sub', async () => {
  const { mock, paste, output } = await consult((mock) =>
    editJson(mock, 'userinfo', { sub: 'another', preferred_username: 'carol' }),
  );
  expect(output).toContain('Its "sub" is not that of the ID token');
  expect(await mock.signIn(paste())).toContain('lanyard');
});

test('the advice does not sign everyone out where the refresh was seen to fail', async () => {
  const { output } = await consult((mock) =>
    atRefresh(mock, () => Response.json({ error: 'invalid_grant' }, { status: 400 })),
  );
  expect(output).toContain('the refresh failed');
  expect(output).not.toContain('revalidateEvery: 300');
});

test('a refused revocation is not reported as one that works', async () => {
  const { code, output } = await consult((mock) =>
    mock.fail('revoke', { status: 400, body: { error: 'unsupported_token_type' } }),
  );
  expect(output).not.toContain('A logout revokes the tokens');
  expect([code, output]).toEqual([1, expect.stringContaining('could not be revoked')]);
});

test('an outage is not taken for a refusal of the refresh token', async () => {
  const { output } = await consult((mock) => {
    // This provider calls every active token a bearer token.
    editJson(mock, 'introspect', { token_use: undefined, token_type: 'Bearer' });
    mock.intercept('introspect', async (request, next) =>
      (await request.text()).includes('mock_rt_') ? new Response('', { status: 429 }) : next(),
    );
  });
  expect(output).toContain('No setting of requireToken');
});

test('--values shows ordinary ids and role names', async () => {
  const user = {
    sub: '110169484474386276334',
    access: { secretary: true },
    groups: ['00g1emaKYZTWRYYRRTSK'],
  };
  const { output } = await consult(() => {}, ['--values'], user);
  expect([user.sub, 'secretary', user.groups[0]].filter((each) => !output.includes(each))).toEqual([]);
});

test("--json passes none of the provider's control characters to the terminal", async () => {
  const { output } = await consult(() => {}, ['--json'], { ...CAROL, 'a\u009b2J\u202e': 1 });
  expect(/[\u009b\u202e]/.test(output)).toBe(false);
});

test.each(['a private key', 'a public client'])('the advice works with %s', async (kind) => {
  const { publicKey, privateKey } = generateKeyPairSync('ec', { namedCurve: 'P-256' });
  const mock = await startMock({ users: [CAROL], clientAuth: { publicKey }, publicClients: ['app'] });
  const pem = privateKey.export({ format: 'pem', type: 'pkcs8' });
  const env =
    kind === 'a public client'
      ? { OIDC_CLIENT_ID: 'app' }
      : { OIDC_CLIENT_ID: mock.options.clientId, OIDC_PRIVATE_KEY: pem };
  const flags = [
    '--sign-in',
    '--base-url',
    `${await freeUrl()}/shop`,
    '--param',
    'ui_locales=de',
    '--values',
  ];
  const args = ['dist/cli/main.js', 'doctor', mock.options.issuer, ...flags];
  const { child, match, output } = await start(process.execPath, args, /sign in: (\S+)\n/, { env });
  const closed = once(child, 'close');
  await new Browser().signIn(match[1], 'carol');
  expect([(await closed)[0], mock.calls.revoke, output().includes(pem.split('\n')[1])]).toEqual([
    0,
    1,
    false,
  ]);
  const [text] = /const auth = createAuth\(.*\}\);/s.exec(output());
  const auth = new Function('createAuth', 'process', `${text} return auth;`)(createAuth, {
    env: { ...env, SESSION_SECRET: SECRET },
  });
  expect((await (await auth.getSession(await mock.signIn(auth))).revalidate()).roles).toEqual(['admin']);
});

test('a Ctrl-C that comes twice at once, as npx delivers it, revokes the tokens', async () => {
  const mock = await startMock({ users: [CAROL] });
  const issued = watchTokens(mock);
  const reached = gate();
  mock.intercept('userinfo', () => reached.open() ?? new Promise(() => {}));
  // The revocation takes effect only if the doctor is still there after a network's delay.
  let child;
  mock.intercept('revoke', async (_request, next) => {
    await sleep(100);
    return child.signalCode ? new Response('', { status: 503 }) : next();
  });
  const doctor = await startDoctor(mock.options, await freeUrl());
  ({ child } = doctor);
  await new Browser().signIn(doctor.link, 'carol');
  await reached.opened;
  child.stderr.once('data', () => child.kill('SIGINT'));
  child.kill('SIGINT');
  expect([(await doctor.ended).code, await statusOf(mock, issued[0].access_token)]).toEqual([130, 401]);
});

describe('on the kind of a token', () => {
  const UNNAMED = { token_use: undefined, token_type: undefined };
  const hidingRefreshTokens = (mock) =>
    mock.intercept('introspect', async (request, next) =>
      (await request.text()).includes('mock_rt_') ? Response.json({ active: false }) : next(),
    );
  /** The statuses of a new sign-in's three tokens at an API. */
  async function statuses(mock, auth, demands) {
    const issued = watchTokens(mock);
    await mock.signIn(auth);
    const { access_token, refresh_token, id_token } = issued[0];
    return Promise.all(
      [access_token, refresh_token, id_token].map((token) => statusFor(auth.client, demands, token)),
    );
  }

  test('where introspection names neither kind nor audience, it prints a rule that is safe', async () => {
    const { code, output, mock, paste } = await consult((mock) => {
      editJson(mock, 'introspect', UNNAMED);
      hidingRefreshTokens(mock);
    });
    expect([code, output]).toEqual([0, expect.stringMatching(/isAccessToken: .*\{"clients"/)]);
    expect(await statuses(mock, paste(), { clients: 'mock-client' })).toEqual([200, 401, 401]);
  });

  test('it prints none that takes the refresh token, or that has not met one', async () => {
    const unnamed = (mock) => editJson(mock, 'introspect', UNNAMED);
    for (const flags of [[], ['--no-refresh-tokens']]) {
      const { output } = await consult(unnamed, flags);
      expect([output.includes('isAccessToken: '), output.includes('No setting of requireToken')]).toEqual([
        false,
        true,
      ]);
    }
  });

  test("it prints a rule for JWTs in Spring's shape", async () => {
    const { output, mock, paste } = await consult((mock) =>
      editJson(mock, 'token', async () => ({
        access_token: await mock.sign(idClaims(mock, { scope: ['openid'] })),
      })),
    );
    expect(output).toMatch(/accessTokens: 'jwt', isAccessToken: \(claims\) => claims.scope/);
    expect(await statuses(mock, paste(), { audience: 'mock-client' })).toEqual([200, 401, 401]);
  });

  test('it prints no rule that lets the ID token pass under another requirement', async () => {
    const { output } = await consult((mock) =>
      editJson(mock, 'token', async () => ({
        access_token: await mock.sign(idClaims(mock, { aud: 'api' })),
      })),
    );
    expect(output).not.toContain('isAccessToken: ');
  });

  test('it does not vouch for a refresh token that it has not seen', async () => {
    const { output } = await consult(() => {}, ['--no-refresh-tokens']);
    expect(output).toContain('refuses the ID token. No refresh token came');
  });

  test('a refresh token that opens an API is a problem', async () => {
    const { code, output } = await consult((mock) =>
      editJson(mock, 'introspect', { ...UNNAMED, token_type: 'Bearer' }),
    );
    expect([code, output]).toEqual([
      1,
      expect.stringMatching(/^PROBLEM Access token: The refresh token opens an API/m),
    ]);
  });

  test("Glewlwyd's scope string is not advised as an audience", async () => {
    const { output } = await consult((mock) => editJson(mock, 'introspect', ({ scope }) => ({ aud: scope })));
    expect(output).toContain('requireToken(client, {"clients":["mock-client"]})');
  });
});

test('a good sign-in withdraws a doubt of the credentials, and a failed one does not', async () => {
  const refusing = (isRefused) => (mock) =>
    mock.intercept('token', async (request, next) =>
      isRefused(await request.text())
        ? Response.json({ error: 'unauthorized_client' }, { status: 403 })
        : next(),
    );
  const good = await consult(refusing((form) => form.includes('app.invalid')));
  expect([good.code, good.output]).toEqual([0, expect.not.stringContaining('refuses the credentials')]);
  const bad = await consult(refusing(() => true));
  expect([bad.code, bad.output]).toEqual([1, expect.stringContaining('refuses the credentials')]);
});

test.each([
  ['both sources', () => {}, 'userinfo'],
  ['the ID token', (mock) => editJson(mock, 'userinfo', { groups: undefined }), 'id_token'],
  ['both, spelled differently', (mock) => editJson(mock, 'userinfo', { groups: ['/admin'] }), 'id_token'],
])('with roles in %s, the advice names a source', async (_name, prepare, source) => {
  expect((await consult(prepare)).output).toMatch(new RegExp(`roles: true,\\s+claimsFrom: '${source}',`));
});
