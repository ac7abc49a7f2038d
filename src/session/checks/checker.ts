/**
 * A check asks the provider whether it still accepts a user, and with which claims. This file decides when one is due,
 * and saves its verdict. `one-source.ts` says what to ask and what the answers mean, with the help of `questions.ts` and
 * `claims/`. `refusals.ts` deals with a refused session, and `roles.ts` reads the result. All that a check knows is in
 * the session's own record. `two-sources/` is only for an app that has named no source.
 */

import { debug } from '../../debug.js';
import { hasCode, LanyardError, providerDetails } from '../../errors.js';
import { reportAs, timed } from '../../events.js';
import type { Profile } from '../../profiles/profile.js';
import type { Provider } from '../../provider/provider.js';
import { ExpiringMap } from '../../support/expiring-map.js';
import { Limiter } from '../../support/limiter.js';
import { type Background, within } from '../../support/waiting.js';
import type { IdToken } from '../../tokens/tokens.js';
import type { Claims } from '../../verify/claims.js';
import type { SessionEnder } from '../logout/ender.js';
import type { SessionData } from '../records/data.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, StoredRecord } from '../records/records.js';
import type { Storage } from '../records/storage.js';
import type { Refresher } from '../refresh/refresher.js';
import type { ClaimRules, Saved } from './claims/saving.js';
import { idTokenSource, userinfoSource } from './one-source.js';
import { askUserinfo, Questions } from './questions.js';
import { endOrKeepWithheld } from './refusals.js';
import { areRolesWithheld, type RolesOption } from './roles.js';
import type { ClaimSource, Verdict } from './source.js';
import { twoSources } from './two-sources/source.js';

/** How long a request waits for the verdict. A slower one holds for the requests after it. */
const WAIT_MS = 2_000;
const RETRY_MS = 30_000;

interface Parts {
  provider: Provider;
  storage: Storage;
  records: Records;
  refresher: Pick<Refresher, 'refresh'>;
  ender: Pick<SessionEnder, 'end'>;
  background: Background;
  /** Without it, the profile decides. */
  claimsFrom: 'id_token' | 'userinfo' | undefined;
  data: SessionData;
  roles: RolesOption;
  /** The app has said that it cares what userinfo says: by `roles`, `revalidateEvery` or `claimsFrom`. */
  asksAtSignIn: boolean;
  everyMs: number | undefined;
}

/** When the check behind the record's verdict began. Before any check, it is the time of the sign-in. */
const askedAtOf = ({ createdAt, checkedAt, withheldAt }: SessionRecord) =>
  withheldAt ?? checkedAt ?? createdAt;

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
    const profile = await provider.profile();
    const first = this.#sourceFor(profile).userinfo?.atSignIn;
    if (!first || !(merged || asksAtSignIn)) return record;

    const answered = async (answer: Claims) => {
      const saved = await first.answered(record, answer);
      return saved.isOutOfDate ? Promise.reject(saved.error) : saved.record;
    };
    if (merged) return answered(profile.fromUserinfo(merged));
    const asking = askUserinfo(provider, record, profile)
      .then(answered)
      .catch((error: unknown) =>
        error instanceof LanyardError ? first.unanswered(record, error) : Promise.reject(error),
      );
    return within(asking, WAIT_MS, () => first.unanswered(record, undefined));
  }

  /** Takes the verified ID token of a refresh of the sign-in's own token. */
  async withIdToken(record: SessionRecord, idToken: IdToken): Promise<Saved> {
    return this.#sourceFor(await this.#parts.provider.profile()).withIdToken(record, idToken);
  }

  #sourceFor(profile: Profile): ClaimSource {
    const { provider, roles, claimsFrom = profile.claimsFrom } = this.#parts;
    const rules: ClaimRules = {
      profile,
      roles,
      schema: provider.settings.claims,
      warnOnce: provider.warnOnce,
    };
    if (claimsFrom === 'id_token') return idTokenSource(rules);
    return claimsFrom === 'userinfo' ? userinfoSource(rules, provider.emit) : twoSources(rules, this.#parts);
  }

  isDue({ id, readAt, record }: StoredRecord): boolean {
    const isUrgent = record.withheldAt !== undefined || (this.#parts.roles && areRolesWithheld(record));
    const everyMs = isUrgent ? Math.min(this.#everyMs, RETRY_MS) : this.#everyMs;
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
    const { provider, records, claimsFrom } = this.#parts;
    const report = reportAs(timed(provider.emit), 'revalidation');
    const askedAt = Date.now();
    try {
      const profile = await provider.profile();
      const source = this.#sourceFor(profile);
      const verdict = await source.check(new Questions(this.#parts, stored, profile), stored.record);
      debug?.(
        `check: the session ${stored.id} is ${verdict.is}; source ${claimsFrom ?? profile.claimsFrom}, profile ${profile.name}`,
      );
      await this.#save(stored, verdict, askedAt, source, profile);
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
    { userinfo }: ClaimSource,
    profile: Profile,
  ): Promise<void> {
    // Clocks differ between processes, so times are compared only with a verdict that came during this check.
    const isNewer = (time = 0, seenTime = 0) => time !== seenTime && time > askedAt;
    const isOutdated = (record: SessionRecord) =>
      isNewer(askedAtOf(record), askedAtOf(seen)) || isNewer(record.partlyCheckedAt, seen.partlyCheckedAt);
    let unfit: LanyardError | undefined;
    const saved = await this.#parts.records.update(id, async (record) => {
      unfit = undefined;
      if (isOutdated(record)) return undefined;
      if (verdict.is === 'refused') return { ...record, withheldAt: askedAt };
      // A session that userinfo has refused stays withheld until userinfo itself answers again.
      if (userinfo && !verdict.userinfo && record.withheldAt !== undefined) return undefined;
      const taken = verdict.userinfo && (await userinfo?.take(record, verdict.userinfo));
      const next = { ...(taken?.record ?? record), withheldAt: undefined };
      unfit = taken?.isOutOfDate ? taken.error : undefined;
      if (verdict.is === 'unknown' || unfit) return { ...next, partlyCheckedAt: askedAt };
      return { ...next, profile: profile.name, checkedAt: askedAt, askUserinfoUntil: undefined };
    });
    if (unfit) throw unfit;
    if (verdict.is === 'refused' && saved?.withheldAt === askedAt)
      await endOrKeepWithheld(this.#parts, id, verdict.error, seen.withheldAt !== undefined);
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
