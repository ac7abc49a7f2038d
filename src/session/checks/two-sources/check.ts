import { LanyardError } from '../../../errors.js';
import { reportAs } from '../../../events.js';
import type { Provider } from '../../../provider/provider.js';
import { isObject } from '../../../support/schema.js';
import type { Claims } from '../../../verify/claims.js';
import { peekClaims } from '../../../verify/id-token.js';
import type { SessionData } from '../../records/data.js';
import type { SessionRecord } from '../../records/format.js';
import { roleNamesIn } from '../claims/kinds.js';
import { hasHeardUserinfo } from '../claims/older-versions.js';
import type { ClaimRules } from '../claims/saving.js';
import { checkByIdToken } from '../one-source.js';
import { isOutage, noIdToken, noRefreshToken, type Questions, unlessEnded } from '../questions.js';
import type { Verdict } from '../source.js';
import { restsOnClaims, warnIfRolesDiffer } from './roles-in-doubt.js';

/** The verdict of a check that asks both sources. */

export const USERINFO_REFUSES =
  'Userinfo refuses good access tokens, perhaps as they are for another audience. A check then goes by a refresh, ' +
  'which sees a revoked grant and the claims of the ID token. To say that this is meant, set claimsFrom: "id_token".';

export interface CheckParts {
  provider: Pick<Provider, 'discovery' | 'emit'>;
  data: Pick<SessionData, 'read'>;
}

const tokenRoleNames = ({ idToken }: SessionRecord) => roleNamesIn(peekClaims(idToken));

/** Userinfo has answered, and there is no new ID token. That is enough, unless a role rests on the ID token alone. */
async function withoutIdToken(
  rules: ClaimRules,
  { data }: CheckParts,
  record: SessionRecord,
  userinfo: Claims,
): Promise<Verdict> {
  const atUserinfo = new Set(roleNamesIn(userinfo, isObject(record.lastUserinfo) ? record.lastUserinfo : {}));
  const names = tokenRoleNames(record).filter((name) => !atUserinfo.has(name));
  if (!(await restsOnClaims(rules, data, record, names))) return { is: 'confirmed', userinfo };
  return { is: 'unknown', error: record.refreshToken ? noIdToken() : noRefreshToken(), userinfo };
}

/** Userinfo has failed. A refresh shows a dead grant all the same, but confirms only a user whom userinfo never took. */
async function withoutUserinfo(
  rules: ClaimRules,
  { provider, data }: CheckParts,
  ask: Questions,
  record: SessionRecord,
  error: LanyardError,
): Promise<Verdict> {
  const is401 = error.upstreamStatus === 401;
  // A suspended user can often still refresh. If userinfo was down at sign-in, its 401 may mean a suspension.
  const mayBeSuspended = record.withheldAt !== undefined || (is401 && record.askUserinfoUntil !== undefined);
  if (hasHeardUserinfo(record) || mayBeSuspended || isOutage(error)) {
    if (!ask.hasRefreshed) await ask.newIdToken().catch(unlessEnded);
    throw error;
  }
  if (is401) rules.warnOnce('userinfo_refused', USERINFO_REFUSES);
  else reportAs(provider.emit, 'revalidation')(error);
  await warnIfRolesDiffer(rules, data, record, {}, tokenRoleNames(record));
  return checkByIdToken(ask);
}

export async function checkByBoth(
  rules: ClaimRules,
  parts: CheckParts,
  ask: Questions,
  record: SessionRecord,
): Promise<Verdict> {
  const { refreshToken } = record;
  if (
    refreshToken &&
    !hasHeardUserinfo(record) &&
    !(await parts.provider.discovery.metadata()).userinfo_endpoint
  )
    return checkByIdToken(ask);

  // The refresh goes first, since some providers' userinfo repeats the claims of the access token. An app with `roles`
  // always needs it, since a user's first role may come in a claim that they have never had.
  const needsIdToken = Boolean(rules.roles) || tokenRoleNames(record).length > 0;
  const hasIdToken = refreshToken && needsIdToken ? await ask.newIdToken().catch(unlessEnded) : false;
  const refreshError = hasIdToken instanceof LanyardError ? hasIdToken : undefined;
  // If the refresh itself has failed, userinfo's 401 is no reason to try it again.
  const userinfo = await (refreshError && !ask.hasRefreshed ? ask.userinfoOnce() : ask.userinfo());

  if (!(userinfo instanceof LanyardError)) {
    if (refreshError) return { is: 'unknown', error: refreshError, userinfo };
    return hasIdToken ? { is: 'confirmed', userinfo } : withoutIdToken(rules, parts, record, userinfo);
  }
  if (ask.refusesUser(userinfo)) return { is: 'refused', error: userinfo };
  if (refreshError || !refreshToken) throw refreshError ?? userinfo;
  return withoutUserinfo(rules, parts, ask, record, userinfo);
}
