import { LanyardError } from '../../errors.js';
import { type Emit, reportAs } from '../../events.js';
import type { IdToken } from '../../tokens/tokens.js';
import type { Claims } from '../../verify/claims.js';
import { peekClaims } from '../../verify/id-token.js';
import type { SessionRecord } from '../records/format.js';
import { byName, pick, profileAfter, roleClaimsOf, roleNamesIn } from './claims/kinds.js';
import { hasHeardUserinfo, withHashes } from './claims/older-versions.js';
import { type ClaimRules, fitted, type Proposal, save } from './claims/saving.js';
import { tokenClaims, userClaims, withClaims, withNewToken } from './claims/user-claims.js';
import { commonPart } from './claims/values.js';
import { isOutage, noIdToken, type Questions, unlessEnded } from './questions.js';
import { mayBeDead } from './roles.js';
import type { ClaimSource, Verdict } from './source.js';

/** One source of claims is believed in full: each of its answers replaces all claims that may hold roles. */

export function byIdToken(record: SessionRecord, idToken: IdToken): Proposal {
  const next = withNewToken(record, idToken);
  const profile = profileAfter(userClaims(record), peekClaims(idToken));
  return { record: next, claims: { ...profile, ...roleClaimsOf(tokenClaims(next)) } };
}

export async function checkByIdToken(ask: Questions): Promise<Verdict> {
  if (await ask.newIdToken()) return { is: 'confirmed' };
  throw noIdToken();
}

export async function checkByUserinfo(ask: Questions): Promise<Verdict> {
  const answer = await ask.userinfo();
  if (!(answer instanceof LanyardError)) return { is: 'confirmed', userinfo: answer };
  if (ask.refusesUser(answer)) return { is: 'refused', error: answer };
  throw answer;
}

export function idTokenSource(rules: ClaimRules): ClaimSource {
  return {
    check(ask, { refreshToken }) {
      // Without roles or a refresh token, userinfo can still say that the user is there.
      const isUserinfoEnough = rules.profile.claimsFrom === 'id_token' && !rules.roles && !refreshToken;
      return isUserinfoEnough ? checkByUserinfo(ask) : checkByIdToken(ask);
    },
    withIdToken: (record, idToken) => save(rules, 'id_token', record, byIdToken(record, idToken)),
  };
}

const userinfoIsSlow = () =>
  new LanyardError(
    'provider_unavailable',
    'Userinfo has not answered in time, and "claims" needs what it gives.',
  );

export function userinfoSource(rules: ClaimRules, emit: Emit): ClaimSource {
  const { isAtUserinfo, userinfoTakesAll } = rules.profile;

  function byUserinfo(record: SessionRecord, answer: Claims): Proposal {
    const token = tokenClaims(record);
    const neverAtUserinfo = pick(
      token,
      roleNamesIn(token).filter((name) => !isAtUserinfo(name)),
    );
    const claims = {
      ...profileAfter(userClaims(record), answer),
      ...neverAtUserinfo,
      ...roleClaimsOf(answer),
    };
    return { record, claims, pinned: roleNamesIn(answer) };
  }

  async function take(record: SessionRecord, answer: Claims) {
    const saved = await save(rules, 'userinfo', record, byUserinfo(record, answer));
    return { ...saved, record: withHashes(saved.record, answer) };
  }

  /** An ID token gives no role, and leaves those that userinfo gave. It can take away only those that an earlier one gave. */
  function besideUserinfo(record: SessionRecord, idToken: IdToken): Proposal {
    const [user, token, pinned] = [userClaims(record), peekClaims(idToken), roleNamesIn(record.changed)];
    const held = byName(roleNamesIn(user, token), (name) => {
      if (pinned.includes(name)) return user[name];
      return isAtUserinfo(name) ? commonPart(user[name], token[name]) : token[name];
    });
    const claims = { ...profileAfter(user, token, peekClaims(record.idToken)), ...held };
    return { record: withNewToken(record, idToken), claims, pinned: pinned.filter((name) => name in held) };
  }

  return {
    async check(ask, record) {
      // Only a refresh that succeeds gives the roles back.
      if (mayBeDead(record)) await ask.refresh().catch(unlessEnded);
      return checkByUserinfo(ask);
    },
    async withIdToken(record, idToken) {
      // A session that has never asked userinfo has the ID token's claims until its first check.
      const hasAsked = hasHeardUserinfo(record) || record.askUserinfoUntil !== undefined;
      const proposal = (hasAsked ? besideUserinfo : byIdToken)(record, idToken);
      return { record: await fitted(rules, userClaims(record), proposal) };
    },
    userinfo: {
      take,
      // Such a provider's first ID token says what its userinfo would.
      atSignIn: userinfoTakesAll
        ? undefined
        : {
            answered: (record, answer) => take(withClaims(record, byUserinfo(record, {}).claims), answer),
            unanswered(record, error) {
              if (error && !isOutage(error)) reportAs(emit, 'revalidation')(error);
              // The user has no roles until it answers, so there is no time limit.
              const waiting = byUserinfo({ ...record, askUserinfoUntil: Number.MAX_SAFE_INTEGER }, {});
              return fitted(rules, {}, waiting).catch(() => Promise.reject(error ?? userinfoIsSlow()));
            },
          },
    },
  };
}
