import type { LanyardError } from '../../../errors.js';
import type { IdToken } from '../../../tokens/tokens.js';
import type { Claims } from '../../../verify/claims.js';
import { peekClaims } from '../../../verify/id-token.js';
import type { SessionRecord } from '../../records/format.js';
import { byName, namesIn, pick, roleClaimsOf } from '../claims/kinds.js';
import {
  agreedAtFirst,
  earlierAnswer,
  hasHeardUserinfo,
  hashOf,
  stampOf,
  withHashes,
} from '../claims/older-versions.js';
import { type ClaimRules, type Saved, save } from '../claims/saving.js';
import { userClaims, withNewToken } from '../claims/user-claims.js';
import { byIdToken } from '../one-source.js';
import { isOutage } from '../questions.js';
import type { ClaimSource } from '../source.js';
import { type CheckParts, checkByBoth, USERINFO_REFUSES } from './check.js';
import { afterIdToken, afterUserinfo, differences, type History, inDoubt } from './merge.js';
import { CANNOT_TELL, warnIfRolesDiffer } from './roles-in-doubt.js';

/** Keeps in a session's record what `merge.ts` needs to know of earlier answers. */

/**
 * If userinfo was down at sign-in, requests keep asking it for this long. A later answer could no longer stand for what
 * it would have said then.
 */
const FIRST_ANSWER_MS = 60 * 60_000;

type Kept = Omit<NonNullable<SessionRecord['bothSources']>, 'stamp'>;

const keptIn = (record: SessionRecord) =>
  record.bothSources?.stamp === stampOf(record) ? record.bothSources : undefined;

/** The user's claims, with any that are withheld for an answer that did not fit. */
function heldIn(record: SessionRecord): Claims {
  const user = userClaims(record);
  return { ...user, ...keptIn(record)?.held };
}

function keep(saved: Saved, kept: Kept | undefined, held: Claims): Saved {
  const { record } = saved;
  if (!kept) return saved;
  const bothSources = { ...kept, held: record.unfit && roleClaimsOf(held), stamp: stampOf(record) };
  return { ...saved, record: { ...record, bothSources } };
}

function unfitBesides(source: 'id_token' | 'userinfo', { unfit }: SessionRecord): SessionRecord['unfit'] {
  const other = source === 'userinfo' ? 'id_token' : 'userinfo';
  return unfit?.[other] && { [other]: unfit[other] };
}

/** Notes the claims that the ID token changes. It forgets those that neither source gives, so that the list has an end. */
function withChanges(record: SessionRecord, before: Claims, after: Claims): SessionRecord {
  const all = {
    ...byName(differences(before, after), (name) => hashOf(before[name])),
    ...record.firstClaims,
  };
  return {
    ...record,
    firstClaims: pick(all, namesIn(after, record.firstUserinfo, record.bothSources?.userinfo)),
  };
}

export function twoSources(rules: ClaimRules, parts: CheckParts): ClaimSource {
  async function withIdToken(record: SessionRecord, idToken: IdToken): Promise<Saved> {
    const [held, before, after] = [heldIn(record), peekClaims(record.idToken), peekClaims(idToken)];
    const claims = hasHeardUserinfo(record)
      ? afterIdToken(held, before, after)
      : byIdToken(record, idToken).claims;
    const next = withChanges(withNewToken(record, idToken), before, after);
    const saved = await save(
      rules,
      'id_token',
      record,
      { record: next, claims },
      unfitBesides('id_token', record),
    );
    return keep(saved, keptIn(record), saved.record.unfit?.id_token ? held : claims);
  }

  async function take(record: SessionRecord, answer: Claims, previous?: Claims): Promise<Saved> {
    const [held, token] = [heldIn(record), peekClaims(record.idToken)];
    const history: History = {
      token,
      previous: previous ?? keptIn(record)?.userinfo ?? earlierAnswer(record, answer),
      differed:
        record.bothSources?.differed ??
        differences(held, answer).filter((name) => !agreedAtFirst(record, token, name)),
      changed: Object.keys(record.firstClaims ?? {}),
    };
    const claims = afterUserinfo(held, answer, history);
    const saved = await save(rules, 'userinfo', record, { record, claims }, unfitBesides('userinfo', record));
    // Rule 3 may have taken a claim that the schema needs.
    if (saved.error && history.differed.length > 0) rules.warnOnce('roles', CANNOT_TELL);
    await warnIfRolesDiffer(rules, parts.data, saved.record, answer, inDoubt(history));
    const isTaken = !saved.record.unfit?.userinfo;
    const kept = {
      differed: history.differed,
      userinfo: isTaken ? pick(answer, namesIn(answer)) : history.previous,
    };
    return keep({ ...saved, record: withHashes(saved.record, answer) }, kept, isTaken ? claims : held);
  }

  async function unanswered(record: SessionRecord, error: LanyardError | undefined): Promise<SessionRecord> {
    if (!error || isOutage(error)) return { ...record, askUserinfoUntil: Date.now() + FIRST_ANSWER_MS };
    if (error.upstreamStatus === 401) rules.warnOnce('userinfo_refused', USERINFO_REFUSES);
    return { ...record, lastUserinfo: 'refused' };
  }

  return {
    check: (ask, record) => checkByBoth(rules, parts, ask, record),
    withIdToken,
    // The first answer changes nothing: later ones are compared with it.
    userinfo: { take, atSignIn: { answered: (record, answer) => take(record, answer, answer), unanswered } },
  };
}
