import { LanyardError } from '../../errors.js';
import { reportAs } from '../../events.js';
import { fixedSource } from '../../outgoing/granted-token.js';
import { fetchUserinfo } from '../../outgoing/userinfo.js';
import type { Provider } from '../../provider/provider.js';
import { sleep, within } from '../../support/waiting.js';
import type { Claims } from '../../verify/claims.js';
import { sessionEnded } from '../logout/session-ended.js';
import type { SessionData } from '../records/data.js';
import type { SessionRecord } from '../records/format.js';
import type { Records } from '../records/records.js';
import type { Refresher } from '../refresh/refresher.js';
import {
  type ClaimRules,
  claimsOnlyInIdToken,
  hasClaimsOnlyAtUserinfo,
  hasClaimsThatMayBeRoles,
} from './claim-updates.js';
import { type RolesOption, restsOnClaims } from './roles.js';
import { userClaims } from './user-claims.js';

const VERIFY_WAIT_MS = 2_000;
const POLL_MS = 50;
/** A token that has expired, or that another refresh has replaced, proves nothing, so userinfo may have to be asked more than once. */
const MAX_USERINFO_TRIES = 4;

export const USERINFO_REFUSES =
  'Userinfo refuses good access tokens, perhaps as they are for another audience. A check then goes by a refresh, ' +
  'which sees a revoked grant and the claims of the ID token. To say that this is meant, set claimsFrom: "id_token".';

/** What the provider says of a user. `userinfo` is its answer, which counts even where the other source was silent. */
export type Verdict =
  | { is: 'confirmed'; userinfo?: Claims }
  | { is: 'refused'; error: LanyardError }
  | { is: 'unknown'; error: LanyardError; userinfo: Claims };

interface Parts {
  provider: Provider;
  records: Pick<Records, 'read'>;
  refresher: Pick<Refresher, 'refresh'>;
  data: Pick<SessionData, 'read'>;
  roles: RolesOption;
}

/** Userinfo's claims, in the ID token's shape, for the access token that is in the record. */
export async function askUserinfo(
  provider: Provider,
  record: SessionRecord,
  { profile }: ClaimRules,
): Promise<Claims> {
  const answer = await fetchUserinfo(provider, fixedSource(provider, record), record.signIn.sub);
  return profile.fromUserinfo({ ...answer });
}

/** Whether asking again soon may succeed. A proxy's 401 page is marked retryable, but does not count here. */
export const isOutage = (error: LanyardError) => error.retryable && error.upstreamStatus !== 401;

const cannotSay = (why: string, retryable = false) =>
  new LanyardError('provider_unavailable', why, { retryable });

const noRefreshToken = () =>
  cannotSay(
    'A check needs a refresh token here, which refreshTokens: true asks for. The warning "no_refresh_token" says why none came.',
  );

const noIdToken = () =>
  cannotSay('A refresh brought no ID token, so the claims could not be checked. Check "claimsFrom".');

/** A `catch` handler that returns the error, except that it throws `login_required`: the session has ended. */
const unlessEnded = (error: unknown) =>
  error instanceof LanyardError && error.code !== 'login_required' ? error : Promise.reject(error);

/** Whether the check must fail along with userinfo, since a refresh alone could not confirm this user. */
function needsUserinfo(record: SessionRecord, { upstreamStatus }: LanyardError): boolean {
  // A suspended user can often still refresh. If userinfo was down at sign-in, we cannot rule out that its 401 means a
  // suspension.
  const mayBeSuspended =
    record.withheldAt !== undefined || (upstreamStatus === 401 && record.askUserinfoUntil !== undefined);
  return mayBeSuspended || hasClaimsOnlyAtUserinfo(record);
}

/** One check's questions to the provider: a refresh for a new ID token, userinfo, or both. It writes no verdict. */
export class CheckRun {
  readonly #parts: Parts;
  readonly #id: string;
  readonly #rules: ClaimRules;
  #hasRefreshed = false;

  constructor(parts: Parts, id: string, rules: ClaimRules) {
    this.#parts = parts;
    this.#id = id;
    this.#rules = rules;
  }

  /** Throws where no source has answered, which is an unknown verdict too. */
  async verdict(record: SessionRecord): Promise<Verdict> {
    const { provider, roles } = this.#parts;
    const { source, profile } = this.#rules;
    // Without roles or a refresh token, userinfo can still say that the user is there.
    const fallsBackToUserinfo = profile.claimsFrom === 'id_token' && !roles && !record.refreshToken;
    if (source === 'id_token' && !fallsBackToUserinfo) return this.#byIdToken();
    if (source === 'both' && record.refreshToken) {
      const { userinfo_endpoint } = await provider.discovery.metadata();
      return userinfo_endpoint ? this.#byBoth(record) : this.#byIdToken();
    }
    const userinfo = await this.#userinfo();
    if (!(userinfo instanceof LanyardError))
      return this.#byUserinfo(record, userinfo, source === 'both' ? noRefreshToken() : undefined);
    if (this.#refusesUser(userinfo, record)) return { is: 'refused', error: userinfo };
    throw userinfo;
  }

  /** Userinfo has answered. `gap` says why the ID token could not be asked too, if it should have been. */
  async #byUserinfo(
    record: SessionRecord,
    userinfo: Claims,
    gap: LanyardError | undefined,
  ): Promise<Verdict> {
    const { roles, data } = this.#parts;
    if (!gap || !roles) return { is: 'confirmed', userinfo };
    const view = { user: userClaims(record), data: await data.read(record.data) };
    return (await restsOnClaims(roles, this.#rules, view, claimsOnlyInIdToken(record, userinfo)))
      ? { is: 'unknown', error: gap, userinfo }
      : { is: 'confirmed', userinfo };
  }

  async #byBoth(record: SessionRecord): Promise<Verdict> {
    const { provider, roles } = this.#parts;
    // The refresh goes first, since some providers' userinfo repeats the claims of the access token. An app with
    // `roles` always needs it, since a user's first role may come in a claim that they have never had.
    const gotIdToken =
      roles || hasClaimsThatMayBeRoles(record) ? await this.#newIdToken().catch(unlessEnded) : undefined;
    if (gotIdToken instanceof LanyardError) {
      // If the refresh itself has failed, `#userinfo` would only try it again.
      const userinfo = this.#hasRefreshed
        ? await this.#userinfo()
        : await askUserinfo(provider, await this.#read(), this.#rules).catch(() => gotIdToken);
      if (!(userinfo instanceof LanyardError)) return { is: 'unknown', error: gotIdToken, userinfo };
      if (this.#refusesUser(userinfo, record)) return { is: 'refused', error: userinfo };
      throw gotIdToken;
    }

    const userinfo = await this.#userinfo();
    if (!(userinfo instanceof LanyardError))
      return this.#byUserinfo(record, userinfo, gotIdToken === false ? noIdToken() : undefined);
    if (this.#refusesUser(userinfo, record)) return { is: 'refused', error: userinfo };
    if (isOutage(userinfo) || needsUserinfo(await this.#read(), userinfo)) throw userinfo;
    if (userinfo.upstreamStatus === 401 && !this.#tookTokens(record))
      provider.warnOnce('userinfo_refused', USERINFO_REFUSES);
    else reportAs(provider.emit, 'revalidation')(userinfo);
    return this.#byIdToken();
  }

  #tookTokens({ lastUserinfo }: SessionRecord): boolean {
    return this.#rules.profile.userinfoTakesAll || typeof lastUserinfo === 'object';
  }

  /** A 401 is about the user only if it is for a fresh token, from a userinfo that takes this session's tokens. */
  #refusesUser({ upstreamStatus, retryable }: LanyardError, record: SessionRecord): boolean {
    return upstreamStatus === 401 && !retryable && this.#hasRefreshed && this.#tookTokens(record);
  }

  async #byIdToken(): Promise<Verdict> {
    if (await this.#newIdToken()) return { is: 'confirmed' };
    throw noIdToken();
  }

  /**
   * Refreshes, and gives whether that brought an ID token. It polls the record, since the ID token is verified after
   * the tokens are saved, perhaps in another process.
   */
  async #newIdToken(): Promise<boolean> {
    if (!this.#hasRefreshed) await this.#refresh();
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
  async #userinfo(): Promise<Claims | LanyardError> {
    for (let tries = 0; tries < MAX_USERINFO_TRIES; tries++) {
      const record = await this.#read();
      if (record.refreshToken && hasExpired(record)) {
        await this.#refresh();
        continue;
      }
      const answer = await askUserinfo(this.#parts.provider, record, this.#rules).catch((error: unknown) =>
        error instanceof LanyardError ? error : Promise.reject(error),
      );
      if (!(answer instanceof LanyardError) || !record.refreshToken || !mayBeAboutToken(answer))
        return answer;
      const latest = await this.#read();
      const isNewest =
        latest.generation === record.generation && !latest.mark && latest.lastApi === undefined;
      if (this.#hasRefreshed && isNewest && !hasExpired(latest)) return answer;
      if (!this.#hasRefreshed || latest.generation === record.generation) await this.#refresh();
    }
    throw cannotSay('Other refreshes kept replacing the token with which userinfo was asked.', true);
  }

  async #refresh(): Promise<void> {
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
