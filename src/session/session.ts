import { LanyardError } from '../errors.js';
import type { ApiClient, Apis } from '../outgoing/api.js';
import type { ApiGrant } from '../outgoing/api-table.js';
import { type RenewableToken, TokenSource } from '../outgoing/token-source.js';
import { typedUserinfo } from '../outgoing/userinfo.js';
import type { Provider } from '../provider/provider.js';
import type { AccessToken } from '../tokens/tokens.js';
import type { RelayAnswer, RelayRequest } from '../transport/relay/relay.js';
import type { IdTokenClaims, UserClaims } from '../verify/claims.js';
import { areRolesWithheld, NO_ROLES, type RolesOf } from './checks/roles.js';
import { type BrowserSession, forBrowser } from './for-browser.js';
import { awaitRevocations, type SessionEnder } from './logout/ender.js';
import type { OpenedRecord } from './records/cache.js';
import type { SessionRecord } from './records/format.js';
import type { StoredRecord } from './records/records.js';

/** A signed-in user. The fields are as they were when it was read; the methods always use the newest tokens. */
export interface Session<Claims = object, Userinfo = object, Data = object> extends ApiClient {
  /** Safe to show and to log. It cannot be used as a cookie. */
  readonly id: string;
  /** The verified claims. Frozen. */
  readonly user: IdTokenClaims & Claims;
  /** What the option `roles` makes of `user`. Empty where no check has confirmed the user for `session.maxRoleAge`. */
  readonly roles: readonly string[];
  /** The app's own data, as the option `data` describes it. Frozen: change it with `update`. */
  readonly data: Data;
  /** With `providers`, the name of the one that the user signed in at. `user.sub` is unique only within it. */
  readonly provider: string | undefined;
  /** The provider's session id, if it gives one. */
  readonly sid: string | undefined;
  /** The scopes that the provider granted. */
  readonly scopes: readonly string[];
  readonly createdAt: Date;
  /** When the session ends if it is not used again. */
  readonly expiresAt: Date;
  /** A token that is good now, for an SDK that makes its own requests. With a `url`, the one for that API. */
  accessToken(url?: string | URL): Promise<AccessToken>;
  /** What the provider says about the user now. */
  userinfo(): Promise<UserClaims & Userinfo>;
  /** Changes `data`, atomically across processes, and gives the result. `change` may run more than once. */
  update(change: (data: Data) => Data | Promise<Data>): Promise<Data>;
  /**
   * Asks the provider now whether it still accepts the user, and brings `user` and `roles` up to date. Throws
   * `login_required` if it does not, and an error with a status of 500 or more if it cannot say. With an expired
   * access token and no refresh token it also throws `login_required`, as only a new sign-in can confirm the user.
   */
  revalidate(): Promise<Session<Claims, Userinfo, Data>>;
  /** Who is signed in, as `/auth/session` answers it. Unlike `user`, it is safe to put in a page. */
  forBrowser(): BrowserSession<Claims>;
  /** Ends the session in every process, and revokes its tokens. */
  end(): Promise<void>;
  /** Resolves within 5 s of the session's end, in any process. When `signal` aborts, it rejects with its reason. */
  ended(options?: { signal?: AbortSignal }): Promise<void>;
}

/** What a session's methods work with. */
export interface SessionServices {
  name: string | undefined;
  provider: Provider;
  apis: Apis;
  ender: Pick<SessionEnder, 'end'>;
  ended(id: string, seen: { readAt: number; endsAt: number }, signal: AbortSignal | undefined): Promise<void>;
  tokenOf(id: string, api?: ApiGrant): RenewableToken;
  rolesOf: RolesOf | undefined;
  maxRoleAgeMs: number | undefined;
  update(id: string, change: (data: object) => unknown): Promise<object>;
  revalidate(id: string): Promise<LiveSession>;
}

/** What a guard needs to know of a session, beyond its public fields. */
export interface GuardFacts {
  signIn: Pick<SessionRecord['signIn'], 'acr' | 'maxAge' | 'iat' | 'auth_time'>;
  createdAt: number;
  admittedAt: number;
  /** Whether the app has the option `roles`. */
  canHaveRoles: boolean;
  /** The roles are empty because they are too old, and not because the user has none. */
  areRolesStale: boolean;
}

const GUARD_FACTS = Symbol.for('lanyard-oidc.guard-facts');

/** `undefined` for an object that Lanyard did not make, such as a stub in an app's tests. */
export function guardFactsOf(session: Session): GuardFacts | undefined {
  return (session as Partial<LiveSession>)[GUARD_FACTS]?.();
}

/** The methods are bound, so that `session.fetch` can be handed to an SDK. */
export class LiveSession implements Session {
  readonly id: string;
  user: IdTokenClaims;
  roles: readonly string[];
  data: object;
  readonly provider: string | undefined;
  readonly sid: string | undefined;
  readonly scopes: readonly string[];
  readonly createdAt: Date;
  readonly expiresAt: Date;
  readonly #services: SessionServices;
  #record: SessionRecord;
  readonly #readAt: number;
  #areRolesStale = false;
  #source: TokenSource | undefined;

  constructor(
    services: SessionServices,
    { id, record, readAt }: StoredRecord,
    { user, data }: NonNullable<OpenedRecord['view']>,
    endsAt: number,
  ) {
    this.id = id;
    this.user = user;
    this.data = data;
    this.provider = services.name;
    this.sid = record.signIn.sid;
    this.scopes = record.scopes;
    this.createdAt = new Date(record.createdAt);
    this.expiresAt = new Date(endsAt);
    this.#services = services;
    this.#record = record;
    this.#readAt = readAt;
    this.roles = this.#currentRoles();
  }

  [GUARD_FACTS](): GuardFacts {
    const { acr, maxAge, iat, auth_time } = this.#record.signIn;
    return {
      signIn: { acr, maxAge, iat, auth_time },
      createdAt: this.#record.createdAt,
      admittedAt: this.#record.admittedAt ?? this.#record.createdAt,
      canHaveRoles: this.#services.rolesOf !== undefined,
      areRolesStale: this.#areRolesStale,
    };
  }

  /** For the proxy: like `fetch`, for a request and an answer that are passed on as they are. */
  static relay(session: Session, url: URL, request: RelayRequest): Promise<RelayAnswer> {
    const live = session as LiveSession;
    return live.#services.apis.relay((api) => live.#tokens(api), url, request);
  }

  #currentRoles(): readonly string[] {
    const { rolesOf, maxRoleAgeMs } = this.#services;
    const { createdAt, checkedAt = createdAt } = this.#record;
    this.#areRolesStale = maxRoleAgeMs !== undefined && Date.now() - checkedAt > maxRoleAgeMs;
    if (!rolesOf || this.#areRolesStale || areRolesWithheld(this.#record)) return NO_ROLES;
    return rolesOf(this.#record, this.user, this.data);
  }

  fetch: Session['fetch'] = (input, init) =>
    this.#services.apis.fetch((api) => this.#tokens(api), input, init);

  json: Session['json'] = (input, schema, init) =>
    this.#services.apis.json((api) => this.#tokens(api), input, schema, init);

  accessToken: Session['accessToken'] = (url) =>
    this.#services.apis.accessToken((api) => this.#tokens(api), url);

  userinfo = () => typedUserinfo(this.#services.provider, this.#tokens(), this.#record.signIn.sub);

  update: Session['update'] = async (change) => {
    if (typeof change !== 'function') {
      throw new LanyardError('invalid_config', 'update needs a function from the data to the new data.');
    }
    this.data = await this.#services.update(this.id, change);
    this.roles = this.#currentRoles();
    return this.data;
  };

  revalidate = async () => {
    const checked = await this.#services.revalidate(this.id);
    [this.#record, this.user, this.data] = [checked.#record, checked.user, checked.data];
    this.roles = this.#currentRoles();
    return this;
  };

  forBrowser = () => forBrowser(this);

  end = async () => {
    await awaitRevocations([await this.#services.ender.end(this.id, 'app')]);
  };

  ended: Session['ended'] = ({ signal } = {}) =>
    this.#services.ended(this.id, { readAt: this.#readAt, endsAt: this.expiresAt.getTime() }, signal);

  #tokens(api?: ApiGrant): TokenSource {
    if (!api && this.#source) return this.#source;
    const { tokenOf, provider } = this.#services;
    const source = new TokenSource(tokenOf(this.id, api), provider.http.timeoutMs);
    if (!api) this.#source = source;
    return source;
  }
}
