/**
 * A check asks the provider whether it still accepts a user, and with which claims. This file decides when one is due,
 * and saves its verdict. `sources.ts` asks the provider, `claim-updates.ts` applies the answers to the claims, and
 * `refusals.ts` deals with a refused session. `user-claims.ts` and `roles.ts` read the result. All that a check knows
 * is in the session's own record.
 */

import { debug } from '../../debug.js';
import { hasCode, LanyardError, providerDetails } from '../../errors.js';
import { reportAs, timed } from '../../events.js';
import type { Provider } from '../../provider/provider.js';
import { ExpiringMap } from '../../support/expiring-map.js';
import { Limiter } from '../../support/limiter.js';
import { type Background, within } from '../../support/waiting.js';
import type { Claims } from '../../verify/claims.js';
import type { SessionEnder } from '../logout/ender.js';
import type { SessionData } from '../records/data.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, StoredRecord } from '../records/records.js';
import type { Storage } from '../records/storage.js';
import type { Refresher } from '../refresh/refresher.js';
import { type ClaimRules, withoutUserinfo, withUserinfo } from './claim-updates.js';
import { endOrKeepWithheld } from './refusals.js';
import type { RolesOption } from './roles.js';
import { askUserinfo, CheckRun, isOutage, USERINFO_REFUSES, type Verdict } from './sources.js';

/** How long a request waits for the verdict. A slower one holds for the requests after it. */
const WAIT_MS = 2_000;
const RETRY_MS = 30_000;
/**
 * If userinfo was down at sign-in, requests keep asking it for this long. A later answer could no longer stand for what
 * it would have said then.
 */
const FIRST_ANSWER_MS = 60 * 60_000;

interface Parts {
  provider: Provider;
  storage: Storage;
  records: Records;
  refresher: Pick<Refresher, 'refresh'>;
  ender: Pick<SessionEnder, 'end'>;
  background: Background;
  rules(): Promise<ClaimRules>;
  data: SessionData;
  roles: RolesOption;
  /** The app has said that it cares what userinfo says: by `roles`, `revalidateEvery` or `claimsFrom`. */
  asksAtSignIn: boolean;
  everyMs: number | undefined;
}

/** When the check behind the record's verdict began. Before any check, it is the time of the sign-in. */
const askedAtOf = ({ createdAt, checkedAt, withheldAt }: SessionRecord) =>
  withheldAt ?? checkedAt ?? createdAt;

const userinfoIsSlow = () =>
  new LanyardError(
    'provider_unavailable',
    'Userinfo has not answered in time, and "claims" needs what it gives.',
  );

export class Checker {
  readonly #parts: Parts;
  readonly #everyMs: number;
  /**
   * For each check under way, a promise that settles after `WAIT_MS` at most. It stays here until the check ends, so
   * that later requests do not wait again.
   */
  readonly #running = new Map<string, Promise<void>>();
  /** Sessions whose last check gave no verdict. Kept here, since it may be the store that failed. */
  readonly #postponed = new ExpiringMap<{ expiresAt: number }>(10_000);
  readonly #limiter = new Limiter(32);

  constructor(parts: Parts) {
    this.#parts = parts;
    this.#everyMs = parts.everyMs ?? Number.POSITIVE_INFINITY;
  }

  /** A new session's record, with what userinfo says now. `merged` is its answer, if the sign-in has asked already. */
  async atSignIn(record: SessionRecord, merged: Claims | undefined): Promise<SessionRecord> {
    const { provider, asksAtSignIn } = this.#parts;
    const rules = await this.#parts.rules();
    if (rules.source === 'id_token' || (rules.source === 'userinfo' && rules.profile.userinfoTakesAll))
      return record;
    if (merged) return withUserinfo(record, rules.profile.fromUserinfo(merged), rules, true);
    if (!asksAtSignIn) return record;

    const later = { ...record, askUserinfoUntil: Date.now() + FIRST_ANSWER_MS };
    const unanswered = async (error?: unknown): Promise<SessionRecord> => {
      if (error !== undefined && !(error instanceof LanyardError)) throw error;
      const isRefusal = error !== undefined && !isOutage(error);
      if (rules.source === 'userinfo') {
        if (isRefusal) reportAs(provider.emit, 'revalidation')(error);
        // The user has no roles until it answers, so there is no time limit.
        const waiting = { ...record, askUserinfoUntil: Number.MAX_SAFE_INTEGER };
        return withoutUserinfo(waiting, rules).catch(() => Promise.reject(error ?? userinfoIsSlow()));
      }
      if (!isRefusal) return later;
      if (error.upstreamStatus === 401) provider.warnOnce('userinfo_refused', USERINFO_REFUSES);
      return { ...record, lastUserinfo: 'refused' };
    };
    const asking = askUserinfo(provider, record, rules).then((answer) =>
      withUserinfo(record, answer, rules, true),
    );
    return within(asking.catch(unanswered), WAIT_MS, unanswered);
  }

  isDue({ id, readAt, record }: StoredRecord): boolean {
    const everyMs = record.withheldAt === undefined ? this.#everyMs : Math.min(this.#everyMs, RETRY_MS);
    const isDue = readAt - askedAtOf(record) >= everyMs || readAt < (record.askUserinfoUntil ?? 0);
    return isDue && !this.#postponed.get(id);
  }

  /** For a session that is due: one check for all requests in this process. Gives the session as it then stands. */
  async whenDue({ id }: StoredRecord): Promise<StoredRecord | undefined> {
    const { provider, records, background } = this.#parts;
    if (!this.#running.has(id)) {
      const giveUpAt = Date.now() + provider.http.timeoutMs;
      const checking = this.#limiter
        .run(() => this.#checkIfDue(id, giveUpAt))
        .finally(() => this.#running.delete(id));
      this.#running.set(
        id,
        within(background.track(checking), WAIT_MS, () => {}),
      );
    }
    await this.#running.get(id);
    return records.read(id);
  }

  async #checkIfDue(id: string, giveUpAt: number): Promise<void> {
    if (Date.now() >= giveUpAt) {
      const message =
        'A check was dropped after it had waited behind others for "timeout". The next request asks again.';
      return reportAs(
        this.#parts.provider.emit,
        'revalidation',
      )(new LanyardError('provider_unavailable', message));
    }
    // Another request may have finished a check since ours read the record.
    const latest = await this.#parts.records.read(id);
    if (!latest || !this.isDue(latest)) return;
    await this.now(latest).catch(() =>
      this.#postponed.set(id, { expiresAt: Date.now() + Math.min(this.#everyMs, RETRY_MS) }),
    );
  }

  /** Checks at once. If the verdict is unknown, it reports that and throws. */
  async now(stored: StoredRecord): Promise<void> {
    const { provider, records } = this.#parts;
    const report = reportAs(timed(provider.emit), 'revalidation');
    const askedAt = Date.now();
    try {
      const rules = await this.#parts.rules();
      const verdict = await new CheckRun(this.#parts, stored.id, rules).verdict(stored.record);
      debug?.(
        `check: the session ${stored.id} is ${verdict.is}; source ${rules.source}, profile ${rules.profile.name}`,
      );
      await this.#save(stored, verdict, askedAt, rules);
      if (verdict.is === 'unknown') throw verdict.error;
    } catch (caught) {
      // A dead grant has ended the session, and has its own event.
      if (hasCode(caught, 'login_required') && !(await records.read(stored.id))) throw caught;
      const error = asProvidersFault(caught);
      report(error);
      throw error;
    }
  }

  async #save(
    { id, record: seen }: StoredRecord,
    verdict: Verdict,
    askedAt: number,
    rules: ClaimRules,
  ): Promise<void> {
    // Clocks differ between processes, so times are compared only with a verdict that came during this check.
    const isNewer = (time = 0, seenTime = 0) => time !== seenTime && time > askedAt;
    const isOutdated = (record: SessionRecord) =>
      isNewer(askedAtOf(record), askedAtOf(seen)) || isNewer(record.partlyCheckedAt, seen.partlyCheckedAt);
    const saved = await this.#parts.records.update(id, async (record) => {
      if (isOutdated(record)) return undefined;
      if (verdict.is === 'refused') return { ...record, withheldAt: askedAt };
      // A session that userinfo has refused stays withheld until userinfo itself answers again.
      if (!verdict.userinfo && rules.source !== 'id_token' && record.withheldAt !== undefined)
        return undefined;
      const claims = verdict.userinfo ? await withUserinfo(record, verdict.userinfo, rules) : record;
      if (verdict.is === 'unknown') return { ...claims, partlyCheckedAt: askedAt };
      return {
        ...claims,
        ...(rules.source === 'id_token' && { changed: undefined }),
        profile: rules.profile.name,
        checkedAt: askedAt,
        withheldAt: undefined,
        askUserinfoUntil: undefined,
      };
    });
    if (verdict.is === 'refused' && saved?.withheldAt === askedAt)
      await endOrKeepWithheld(this.#parts, id, verdict.error);
  }
}

/**
 * Turns a 401 or 403 error into a 503. The check has failed, and the app must not take that for a refusal of its user.
 */
function asProvidersFault(error: unknown): unknown {
  if (!hasCode(error, 'insufficient_scope') && !hasCode(error, 'invalid_token')) return error;
  const { message, upstreamStatus } = error;
  return new LanyardError('provider_unavailable', message, {
    retryable: false,
    upstreamStatus,
    ...providerDetails(error),
  });
}
