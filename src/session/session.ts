import { LanyardError } from '../errors.js';
import type { ApiClient, Apis } from '../outgoing/api.js';
import { type RenewableToken, TokenSource } from '../outgoing/token-source.js';
import { fetchUserinfo } from '../outgoing/userinfo.js';
import type { Provider } from '../provider/provider.js';
import { applySchema, type IdTokenClaims, type UserClaims } from '../verify/claims.js';
import { awaitRevocations, type SessionEnder } from './logout/ender.js';
import type { SessionRecord } from './records/format.js';
import type { Stored } from './records/records.js';

/** A signed-in user. The fields are as they were when it was read; the methods always use the newest tokens. */
export interface Session<Claims = object, Userinfo = object> extends ApiClient {
  /** Safe to show and to log. It cannot be used as a cookie. */
  readonly id: string;
  /** The verified claims. Frozen. */
  readonly user: IdTokenClaims & Claims;
  /** The provider's session id, if it gives one. */
  readonly sid: string | undefined;
  /** The scopes that the provider granted. */
  readonly scopes: readonly string[];
  readonly createdAt: Date;
  /** When the session ends if it is not used again. */
  readonly expiresAt: Date;
  /** What the provider says about the user now. */
  userinfo(): Promise<UserClaims & Userinfo>;
  /** Ends the session in every process, and revokes its tokens. */
  end(): Promise<void>;
}

/** What a session's methods work with. */
export interface SessionServices {
  provider: Provider;
  apis: Apis;
  ender: Pick<SessionEnder, 'end'>;
  tokenOf(id: string): RenewableToken;
}

/** The methods are bound, so that `session.fetch` can be handed to an SDK. */
export class LiveSession implements Session {
  readonly id: string;
  readonly user: IdTokenClaims;
  readonly sid: string | undefined;
  readonly scopes: readonly string[];
  readonly createdAt: Date;
  readonly expiresAt: Date;
  readonly #services: SessionServices;
  readonly #record: SessionRecord;
  #source: TokenSource | undefined;

  constructor(services: SessionServices, { id, record }: Stored, user: IdTokenClaims, endsAt: number) {
    this.id = id;
    this.user = user;
    this.sid = record.signIn.sid;
    this.scopes = record.scopes;
    this.createdAt = new Date(record.createdAt);
    this.expiresAt = new Date(endsAt);
    this.#services = services;
    this.#record = record;
  }

  /** For guards, which need more than the public fields. */
  static recordOf(session: Session): SessionRecord | undefined {
    return #record in session ? session.#record : undefined;
  }

  fetch: Session['fetch'] = (input, init) => this.#services.apis.fetch(this.#tokens(), input, init);

  json: Session['json'] = (input, schema, init) =>
    this.#services.apis.json(this.#tokens(), input, schema, init);

  accessToken = async () => (await this.#tokens().current()).access.token;

  userinfo = async () => {
    const { provider } = this.#services;
    const claims = await fetchUserinfo(provider, this.#tokens(), this.#record.signIn.sub);
    const refuse = (problems: string) =>
      new LanyardError('invalid_response', `Userinfo does not fit "userinfoClaims" at ${problems}.`);
    return applySchema(provider.settings.userinfoClaims, claims, refuse);
  };

  end = async () => {
    await awaitRevocations([await this.#services.ender.end(this.id, 'app')]);
  };

  #tokens(): TokenSource {
    this.#source ??= new TokenSource(this.#services.tokenOf(this.id), this.#services.provider.http.timeoutMs);
    return this.#source;
  }
}
