import { readClientOptions } from '../client/options.js';
import { createProvider, type Provider } from '../provider/provider.js';
import type { Fetch } from '../transport/http.js';
import { withoutLastSlash } from '../transport/urls.js';
import { checkCredentials } from './check-credentials.js';
import {
  checkClock,
  checkEndpoints,
  checkFeatures,
  checkKeys,
  checkProfile,
  checkRefreshTokens,
  checkSpelling,
} from './check-provider.js';
import { type DoctorArguments, readArguments } from './doctor-arguments.js';
import { type Finding, Findings, findingsFrom } from './findings.js';
import { adviceFor, asCode } from './sign-in/advice.js';
import { DoctorApp } from './sign-in/app.js';
import { type Observations, observe } from './sign-in/observe.js';
import { findingsOf } from './sign-in/report.js';

const STOPPED = 130;
const SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;
/** npx passes a Ctrl+C on, so that one key press can arrive twice. */
const ECHO_MS = 500;

/** Runs the checks that need no sign-in. Gives the provider, unless discovery has failed. */
async function checkProvider(
  findings: Findings,
  { options }: DoctorArguments,
): Promise<Provider | undefined> {
  let clockAhead: number | undefined;
  const timedFetch: Fetch = async (url, init) => {
    const response = await fetch(url, init);
    const sent = Date.parse(response.headers.get('date') ?? '') + 1000 * Number(response.headers.get('age'));
    if (Number.isFinite(sent)) clockAhead ??= Math.round((Date.now() - sent - 500) / 1000);
    return response;
  };
  const provider = createProvider(readClientOptions({ ...options, fetch: timedFetch, onEvent() {} }));
  if (
    !(await findings.run('Discovery', async () =>
      checkSpelling(await provider.discovery.metadata(), options.issuer),
    ))
  )
    return undefined;
  const metadata = await provider.discovery.metadata();
  await findings.run('Profile', () => checkProfile(provider));
  await findings.run('Endpoints', () => checkEndpoints(provider));
  await findings.run('Keys', () => checkKeys(provider));
  await findings.run('Clock', () => checkClock(clockAhead, provider.settings.clockTolerance));
  await findings.run('Features', () => checkFeatures(metadata));
  await findings.run('Refresh tokens', () => checkRefreshTokens(provider));
  return provider;
}

/**
 * Tries the credentials. Some providers answer a made-up code as they answer a wrong secret, so where a sign-in is to
 * follow, a problem is not reported but given back.
 */
async function checkClient(
  findings: Findings,
  provider: Provider,
  { hasClient, signIn }: DoctorArguments,
): Promise<Finding[]> {
  const found: Finding[] = hasClient
    ? await findingsFrom(() => checkCredentials(provider))
    : [['note', 'Set OIDC_CLIENT_ID and OIDC_CLIENT_SECRET to try them.']];
  if (signIn && found.some(([level]) => level === 'PROBLEM')) return found;
  await findings.run('Client', () => found);
  return [];
}

/**
 * Signs the operator in and reports on it. The first Ctrl+C stops that and revokes any tokens. A second ends the
 * process at once.
 */
async function trySignIn(
  findings: Findings,
  provider: Provider,
  app: DoctorApp,
  { options, signIn }: DoctorArguments,
) {
  const stop = new AbortController();
  const abort = () => {
    if (stop.signal.aborted) return;
    setTimeout(() => {
      for (const signal of SIGNALS) process.off(signal, abort);
    }, ECHO_MS).unref();
    console.error('Stopping. Any tokens are revoked first.');
    stop.abort();
  };
  for (const signal of SIGNALS) process.on(signal, abort);
  // On stderr, so that stdout can go to a file.
  const invite = (link: string) =>
    console.error(
      `\nThe client must have the redirect URI ${link.replace(/login$/, 'callback')}\nOpen this in your browser, and sign in: ${link}\n`,
    );
  let seen: Observations | undefined;
  try {
    await findings.run('Sign-in', async () => {
      const session = await app.signIn(invite, stop.signal);
      const showsValues = Boolean(signIn?.showsValues);
      seen = session && (await observe(app, session, provider, { options, showsValues, stop: stop.signal }));
      return [];
    });
  } finally {
    await app.close((await provider.profile()).revokesAtLogout);
  }
  // Only now has the revocation endpoint been called.
  seen &&= {
    ...seen,
    hasOneAuthMethod: app.clientAuths.size === 1,
    logout: { ...seen.logout, revocationFailed: Boolean(app.revocationProblem) },
  };
  if (app.providerError === 'invalid_scope')
    app.warnings.push('If the client may not ask for "offline_access", add --no-refresh-tokens.');
  for (const [topic, found] of seen ? findingsOf(seen) : []) await findings.run(topic, () => found);
  const { revocationProblem } = app;
  if (revocationProblem)
    await findings.run('Logout', () => [
      ['PROBLEM', `The tokens could not be revoked. ${revocationProblem}`],
    ]);
  await findings.run('Warning', () => [...new Set(app.warnings)].map((message) => ['note', message]));
  return { seen, isStopped: stop.signal.aborted };
}

/** JSON leaves some control characters as they are, and the provider's text must not be able to drive the terminal. */
const asJson = (report: object) =>
  JSON.stringify(report, null, 2).replace(/[^\P{C}\n]/gu, (char) =>
    char
      .split('')
      .map((unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)
      .join(''),
  );

export async function doctor(args: string[]): Promise<number> {
  const given = readArguments(args);
  const { options, signIn, isJson } = given;
  const findings = new Findings(!isJson);
  const app = signIn && new DoctorApp({ ...options, ...signIn.request }, signIn.baseUrl);
  const provider = await checkProvider(findings, given);
  const doubts = provider ? await checkClient(findings, provider, given) : [];
  const { seen, isStopped } = (provider && app && (await trySignIn(findings, provider, app, given))) || {};
  // A code that was redeemed has proven the credentials.
  if (!app?.grants.length) await findings.run('Client', () => doubts);
  const advice =
    seen &&
    signIn &&
    adviceFor({ ...options, ...signIn.request, baseUrl: withoutLastSlash(signIn.baseUrl.href) }, seen);

  const { all, problems } = findings;
  if (isJson) console.log(asJson({ findings: all, problems, isStopped, signIn: seen, options: advice }));
  else {
    console.log(
      `\n${isStopped ? 'Stopped. ' : ''}${problems || 'No'} problem${problems === 1 ? '' : 's'} found.`,
    );
    if (seen && advice) console.log(`\nThe options for this provider:\n\n${asCode(advice, seen)}`);
  }
  if (isStopped) return STOPPED;
  return problems > 0 ? 1 : 0;
}
