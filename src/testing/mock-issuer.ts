/**
 * `lanyard-oidc/testing`. This file starts the mock issuer and gives a test its controls, and `mock/` has its
 * endpoints. `sign-in.ts` walks through a sign-in without a browser, and `store-contract.ts` tests a custom store.
 */

import { LanyardError } from '../errors.js';
import type { Auth } from '../web/auth.js';
import type { LoginOptions } from '../web/sign-in/login-url.js';
import { configuredClients } from './mock/clients.js';
import { eurofurenceProfile } from './mock/eurofurence.js';
import { delaying, type Failure, Faults, failing, type Interceptor } from './mock/faults.js';
import { endLogins } from './mock/logout.js';
import { type MockIssuerOptions, type MockUser, readMockOptions } from './mock/options.js';
import { listen } from './mock/server.js';
import { setUser, testUser } from './mock/sign-in-page.js';
import { Signer } from './mock/signer.js';
import { standardProfile } from './mock/standard.js';
import { ENDPOINT_NAMES, type MockCalls, type MockEndpoint, noCalls, type State } from './mock/state.js';
import { walkSignIn } from './sign-in.js';

/** A provider on loopback, as strict as Hydra. Where a control takes `sub`, leaving it out means every user. */
export interface MockIssuer {
  /** Spread these into `createAuth` or `createClient`. */
  readonly options: { issuer: string; clientId: string; clientSecret: string };
  /** An API that answers 200 to a good access token, and 401 to any other. */
  readonly apiUrl: string;
  readonly calls: Readonly<MockCalls>;
  /**
   * Signs a user in through the real flow, and gives a Cookie header. `app` is your `Auth`, or the URL of a running
   * app's login route. `user` is the `sub` of a known user, or a new user's claims. Default: the first user.
   * `link` is passed to `auth.loginUrl`.
   */
  signIn(app: Auth | string, user?: string | MockUser, link?: LoginOptions): Promise<string>;
  /** Adds a user, or replaces one's claims. Userinfo shows it at once, and ID tokens from the next sign-in. */
  setUser(user: MockUser): void;
  /** Userinfo and the API answer 401 from now on, though a refresh still works. */
  suspend(sub: string): void;
  /** Access tokens stop working, unknown to the app. */
  expireAccessTokens(sub?: string): void;
  /** All tokens stop working, refresh tokens too. */
  revokeGrants(sub?: string): void;
  /** Ends sessions at the provider. Gives whether `backchannelLogoutUri` accepted every report. */
  signOut(sub?: string): Promise<boolean>;
  /** Signs with a new key. The key before it stays published. */
  rotateKeys(): Promise<void>;
  /** Any JWT, signed with the current key. */
  sign(claims: object, header?: object): Promise<string>;
  /** The endpoint acts at once and answers late. Gives a function that undoes this. */
  delay(endpoint: MockEndpoint, seconds: number): () => void;
  /** The endpoint fails without acting. Gives a function that undoes this. */
  fail(endpoint: MockEndpoint, failure?: Failure): () => void;
  /** Any other misbehaviour. Gives a function that undoes this. */
  intercept(endpoint: MockEndpoint, interceptor: Interceptor): () => void;
  /** Undoes delays, failures, interceptors and suspensions, and sets `calls` to zero. Tokens stay. */
  reset(): void;
  close(): Promise<void>;
}

async function serve(state: State, faults: Faults, request: Request): Promise<Response> {
  const { pathname } = new URL(request.url);
  const covers = (path: string) => (path.endsWith('/') ? pathname.startsWith(path) : pathname === path);
  const route = Object.entries(state.profile.routes).find(([path]) => covers(path));
  if (!route) return Response.json({ error: 'not_found' }, { status: 404 });
  const [endpoint, handler] = route[1];
  state.calls[endpoint]++;
  return faults.run(endpoint, request, async () => handler(state, request));
}

/** Starts a real HTTP provider for tests and local development. It signs anyone in: never expose it. */
export async function startMockIssuer(options: MockIssuerOptions = {}): Promise<MockIssuer> {
  const settings = readMockOptions(options);
  const profile = settings.profile === 'eurofurence' ? eurofurenceProfile() : standardProfile;
  const signer = new Signer(settings.algorithm);
  await signer.rotate();
  // Identity publishes two keys.
  if (settings.profile === 'eurofurence') await signer.rotate();
  const faults = new Faults();
  const server = await listen(settings.port, (request) => serve(state, faults, request));
  const issuer = `${server.origin}/`;
  const state: State = {
    issuer,
    settings,
    profile,
    signer,
    calls: noCalls(),
    clients: configuredClients(settings),
    users: new Map(settings.users.map((user) => [user.sub, user])),
    suspended: new Set(),
    logins: new Map(),
    codes: new Map(),
    tokens: new Map(),
  };

  const tokensOf = (sub?: string) =>
    [...state.tokens.values()].filter(({ grant }) => grant.sub === (sub ?? grant.sub));
  const intercept = (endpoint: MockEndpoint, interceptor: Interceptor) => {
    if (ENDPOINT_NAMES.includes(endpoint)) return faults.add(endpoint, interceptor);
    throw new LanyardError('invalid_config', `The mock issuer's endpoints are ${ENDPOINT_NAMES.join(', ')}.`);
  };

  return {
    options: { issuer, clientId: settings.clientId, clientSecret: settings.clientSecret },
    apiUrl: issuer + profile.apiPath,
    calls: state.calls,
    signIn: async (app, user, link) => walkSignIn(app, { sub: testUser(state, user) }, issuer, link),
    setUser: (user) => void setUser(state, user),
    suspend: (sub) => void state.suspended.add(sub),
    expireAccessTokens(sub) {
      for (const token of tokensOf(sub)) if (token.use === 'access_token') token.expiresAt = 0;
    },
    revokeGrants(sub) {
      for (const { grant } of tokensOf(sub)) grant.revoked = true;
    },
    signOut: (sub) => endLogins(state, (login) => login.sub === (sub ?? login.sub)),
    rotateKeys: () => signer.rotate(),
    sign: (claims, header) => signer.sign(claims, header),
    delay: (endpoint, seconds) => intercept(endpoint, delaying(seconds)),
    fail: (endpoint, failure = {}) => intercept(endpoint, failing(failure)),
    intercept,
    reset() {
      faults.clear();
      state.suspended.clear();
      Object.assign(state.calls, noCalls());
    },
    close: server.close,
  };
}
