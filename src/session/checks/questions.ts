import { LanyardError } from '../../errors.js';
import { fixedSource } from '../../outgoing/granted-token.js';
import { fetchUserinfo } from '../../outgoing/userinfo.js';
import type { Profile } from '../../profiles/profile.js';
import type { Provider } from '../../provider/provider.js';
import { sleep, within } from '../../support/waiting.js';
import type { Claims } from '../../verify/claims.js';
import { sessionEnded } from '../logout/session-ended.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, StoredRecord } from '../records/records.js';
import type { Refresher } from '../refresh/refresher.js';
import { hasHeardUserinfo } from './claims/older-versions.js';

const VERIFY_WAIT_MS = 2_000;
const POLL_MS = 50;
/** A token that has expired, or that another refresh has replaced, proves nothing, so userinfo may have to be asked more than once. */
const MAX_USERINFO_TRIES = 4;

interface Parts {
  provider: Provider;
  records: Pick<Records, 'read'>;
  refresher: Pick<Refresher, 'refresh'>;
}

/** Userinfo's claims, in the ID token's shape, for the access token that is in the record. */
export async function askUserinfo(
  provider: Provider,
  record: SessionRecord,
  profile: Profile,
): Promise<Claims> {
  const answer = await fetchUserinfo(provider, fixedSource(provider, record), record.signIn.sub);
  return profile.fromUserinfo({ ...answer });
}

/** Whether asking again soon may succeed. A proxy's 401 page is marked retryable, but does not count here. */
export const isOutage = (error: LanyardError) => error.retryable && error.upstreamStatus !== 401;

const cannotSay = (why: string, retryable = false) =>
  new LanyardError('provider_unavailable', why, { retryable });

export const noRefreshToken = () =>
  cannotSay(
    'A check needs a refresh token here, which refreshTokens: true asks for. The warning "no_refresh_token" says why none came.',
  );

export const noIdToken = () =>
  cannotSay('A refresh brought no ID token, so the claims could not be checked. Check "claimsFrom".');

/** A `catch` handler that returns the error, except that it throws `login_required`: the session has ended. */
export const unlessEnded = (error: unknown) =>
  error instanceof LanyardError && error.code !== 'login_required' ? error : Promise.reject(error);

/** The questions that one check can put to the provider about a session: a refresh for a new ID token, and userinfo. */
export class Questions {
  readonly #parts: Parts;
  readonly #id: string;
  readonly #profile: Profile;
  readonly #tookTokens: boolean;
  #hasRefreshed = false;

  constructor(parts: Parts, { id, record }: StoredRecord, profile: Profile) {
    this.#parts = parts;
    this.#id = id;
    this.#profile = profile;
    this.#tookTokens = profile.userinfoTakesAll || hasHeardUserinfo(record);
  }

  get hasRefreshed(): boolean {
    return this.#hasRefreshed;
  }

  /** A 401 is about the user only if it is for a fresh token, from a userinfo that takes this session's tokens. */
  refusesUser({ upstreamStatus, retryable }: LanyardError): boolean {
    return upstreamStatus === 401 && !retryable && this.#hasRefreshed && this.#tookTokens;
  }

  /**
   * Refreshes, and gives whether that brought an ID token. It polls the record, since the ID token is verified after
   * the tokens are saved, perhaps in another process.
   */
  async newIdToken(): Promise<boolean> {
    if (!this.#hasRefreshed) await this.refresh();
    for (let waited = 0; waited <= VERIFY_WAIT_MS; waited += POLL_MS) {
      const { generation, unverified, missedIdToken } = await this.#read();
      const missed = missedIdToken?.generation === generation ? missedIdToken.why : undefined;
      if (missed === 'invalid')
        throw cannotSay('The new ID token failed a check, as an "id_token" event has said.');
      if (unverified !== generation) return missed === undefined;
      await sleep(POLL_MS);
    }
    throw cannotSay(
      "The new ID token could not be verified. Are the provider's keys down, or the store?",
      true,
    );
  }

  /** The claims, or why there are none. A 401 that comes after a refresh is for the session's newest token. */
  async userinfo(): Promise<Claims | LanyardError> {
    for (let tries = 0; tries < MAX_USERINFO_TRIES; tries++) {
      const record = await this.#read();
      if (record.refreshToken && hasExpired(record)) {
        await this.refresh();
        continue;
      }
      const answer = await this.userinfoOnce(record);
      if (!(answer instanceof LanyardError) || !record.refreshToken || !mayBeAboutToken(answer))
        return answer;
      const latest = await this.#read();
      const isNewest =
        latest.generation === record.generation && !latest.mark && latest.lastApi === undefined;
      if (this.#hasRefreshed && isNewest && !hasExpired(latest)) return answer;
      if (!this.#hasRefreshed || latest.generation === record.generation) await this.refresh();
    }
    throw cannotSay('Other refreshes kept replacing the token with which userinfo was asked.', true);
  }

  /** The same with no refresh, whatever the state of the access token. */
  async userinfoOnce(record?: SessionRecord): Promise<Claims | LanyardError> {
    return askUserinfo(this.#parts.provider, record ?? (await this.#read()), this.#profile).catch(
      (error: unknown) => (error instanceof LanyardError ? error : Promise.reject(error)),
    );
  }

  async refresh(): Promise<void> {
    const { provider, refresher } = this.#parts;
    const { timeoutMs } = provider.http;
    const late = () => {
      throw cannotSay(`No new tokens came within ${timeoutMs / 1000} s.`, true);
    };
    const after = ({ generation }: SessionRecord) =>
      refresher.refresh({ id: this.#id, api: undefined, generation, isCheck: true }, (work) =>
        within(work, timeoutMs, late),
      );
    const record = await this.#read();
    if (!record.refreshToken) throw noRefreshToken();
    // A refresh that was sent before this check began may bring claims from before it.
    await after(record.mark && !this.#hasRefreshed ? await after(record) : record);
    this.#hasRefreshed = true;
  }

  async #read(): Promise<SessionRecord> {
    const stored = await this.#parts.records.read(this.#id);
    if (!stored) throw sessionEnded();
    return stored.record;
  }
}

const hasExpired = ({ access }: SessionRecord) =>
  Date.now() >= (access.expiresAt ?? Number.POSITIVE_INFINITY);

/** Some providers answer a dead token with 403. */
const mayBeAboutToken = ({ upstreamStatus, code, providerError }: LanyardError) =>
  upstreamStatus === 401 || (code === 'insufficient_scope' && providerError !== code);
