/**
 * Turns an authorization code into a session. This file redeems the code, verifies the ID token, lets `onLogin` decide,
 * stores the record and ends the browser's previous session. `redeem-once.ts` wraps all of that, so that a callback
 * that arrives twice redeems its code once.
 */

import { isDeepStrictEqual } from 'node:util';
import { forOperator, hasCode, LanyardError } from '../../errors.js';
import { reportAs, timed } from '../../events.js';
import type { ApiClient, Apis } from '../../outgoing/api.js';
import { fixedSource } from '../../outgoing/granted-token.js';
import type { Narrowing } from '../../outgoing/narrowing.js';
import { fetchUserinfo, typedUserinfo } from '../../outgoing/userinfo.js';
import { createDpopKey, type DpopKey } from '../../provider/dpop.js';
import { forSignIn, requestGrant, type Tokens } from '../../provider/grants.js';
import type { Provider } from '../../provider/provider.js';
import { digest } from '../../support/random.js';
import { isObject } from '../../support/schema.js';
import { type IdTokenClaims, type UserClaims, withoutProtocolClaims } from '../../verify/claims.js';
import { applyClaimsSchema, peekClaims, verifyIdToken } from '../../verify/id-token.js';
import { FailedCheck } from '../../verify/trust.js';
import type { Checker } from '../checks/checker.js';
import { userClaims, withGapsFilled } from '../checks/claims/user-claims.js';
import { warnOfMissingRoles } from '../checks/roles.js';
import type { SessionEnder } from '../logout/ender.js';
import type { LogoutMarkers } from '../logout/logout-markers.js';
import type { Revoker } from '../logout/revoker.js';
import type { SessionData } from '../records/data.js';
import { isGoodOn, type SessionRecord } from '../records/format.js';
import type { Keyspace } from '../records/keyspace.js';
import type { Records } from '../records/records.js';

interface Parts {
  provider: Provider;
  keys: Keyspace;
  records: Records;
  data: SessionData;
  apis: Apis;
  narrowing: Narrowing;
  ender: Pick<SessionEnder, 'endReplaced'>;
  revoker: Pick<Revoker, 'revoke'>;
  markers: Pick<LogoutMarkers, 'covers'>;
  checker: Pick<Checker, 'atSignIn'>;
  hasRoles: boolean;
  isChecked: boolean;
}

/** A code, with what its sign-in asked for. */
export interface SignIn {
  code: string;
  redirectUri: string;
  /** The one host on which the session is to be good, where the app has several. */
  host: string | undefined;
  verifier: string;
  nonce: string;
  startedAt: number;
  maxAge?: number;
  acr?: string[];
  challenge?: string;
  scopes: readonly string[];
  /** For the token endpoint, where the sign-in has also asked for the scopes of other APIs. */
  firstScope: string | undefined;
  mergeUserinfo: boolean;
  /** The session cookie that this browser has now, if it is from this provider. */
  currentCookie: string | undefined;
  /** Ends the session that this browser has from another provider. */
  endOther?(sub: string): Promise<unknown>;
  /** Throws to refuse the user. */
  admit(user: PendingUser): Promise<void>;
}

/** A user whose ID token has been verified, and who has no session yet. The calls use the new access token. */
export interface PendingUser extends Pick<ApiClient, 'fetch' | 'json'> {
  user: IdTokenClaims;
  scopes: readonly string[];
  hasRefreshToken: boolean;
  /** The session will be checked now and then. */
  needsRefreshToken: boolean;
  userinfo(): Promise<UserClaims>;
  setData(data: object): void;
}

async function redeem(
  provider: Provider,
  { code, redirectUri, verifier, firstScope }: SignIn,
  dpopKey: DpopKey | undefined,
) {
  const parameters = {
    code,
    redirect_uri: redirectUri,
    code_verifier: verifier,
    ...(firstScope && { scope: firstScope }),
  };
  const result = await forSignIn(provider, (permit) =>
    requestGrant(provider, 'authorization_code', parameters, { permit, dpopKey }),
  );
  if (result.outcome === 'granted') return result;
  if (result.outcome === 'failed') throw result.error;
  const { providerError, providerMessage } = result.error;
  const error = new LanyardError(
    'login_failed',
    `The provider refused the code (${result.reason}). Sign in again.`,
    { providerError, providerMessage },
  );
  // Anyone can bring a made-up code, which gets `invalid_grant` or no reason at all.
  throw providerError && providerError !== 'invalid_grant' && providerMessage
    ? forOperator(error, providerError)
    : error;
}

async function toRecord(provider: Provider, signIn: SignIn, tokens: Tokens, dpopKey: DpopKey | undefined) {
  const { access, idToken, refreshToken, refreshLife, scopes = signIn.scopes } = tokens;
  if (!idToken) {
    const message = 'The provider sent no ID token (id_token). Allow the "openid" scope.';
    throw forOperator(new LanyardError('login_failed', message), 'no ID token');
  }
  // The provider applied max_age when the sign-in started, however long the user then took.
  const maxAge =
    signIn.maxAge === undefined ? undefined : signIn.maxAge + (Date.now() - signIn.startedAt) / 1000;
  const checks = { nonce: signIn.nonce, acr: signIn.acr, maxAge };
  const claims = await verifyIdToken(provider.trust, idToken.reveal(), checks, { fromProvider: true });
  const { iss, sub, iat, nonce, sid, auth_time, acr, amr } = claims;
  const profile = await provider.profile();
  const record: SessionRecord = {
    version: 1,
    createdAt: Date.now(),
    host: signIn.host,
    signIn: {
      iss,
      sub,
      iat,
      nonce,
      sid,
      auth_time,
      acr,
      amr: amr && [...amr],
      maxAge: signIn.maxAge,
      challenge: signIn.challenge && digest(signIn.challenge),
    },
    idToken,
    scopes,
    profile: profile.name,
    askedScopes: profile.refreshRepeatsScopes ? signIn.scopes : undefined,
    access,
    refreshToken,
    refreshLife,
    dpopKey,
    generation: 0,
  };
  return record;
}

/** No other process knows this refresh token yet, so spending it needs no lease. */
async function narrowed(
  { provider, narrowing }: Parts,
  tokens: Tokens,
  record: SessionRecord,
): Promise<Tokens> {
  const { refreshToken } = tokens;
  const profile = await provider.profile();
  if (!refreshToken || !narrowing.isTooWide(tokens, profile)) {
    narrowing.check(undefined, tokens, profile);
    return tokens;
  }
  const result = await forSignIn(provider, (permit) =>
    narrowing.refresh(refreshToken, undefined, record, { permit, dpopKey: record.dpopKey }),
  );
  if (result.outcome !== 'granted') throw result.error;
  return { ...result, refreshToken: result.refreshToken ?? refreshToken };
}

async function consultUserinfo(
  { provider, checker }: Parts,
  record: SessionRecord,
  merges: boolean,
): Promise<SessionRecord> {
  const source = fixedSource(provider, record);
  const userinfo = merges
    ? withoutProtocolClaims(await fetchUserinfo(provider, source, record.signIn.sub))
    : undefined;
  return checker.atSignIn(userinfo ? withGapsFilled(record, userinfo) : record, userinfo);
}

/** Gives the data that the app has set. */
async function admit(
  { provider, apis, isChecked }: Parts,
  signIn: SignIn,
  record: SessionRecord,
): Promise<object | undefined> {
  const source = fixedSource(provider, record);
  const { fetch, json } = apis.clientFor((grant) => {
    if (grant)
      throw new LanyardError(
        'invalid_config',
        'An API with a token of its own can be called only once the session exists, not in onLogin.',
      );
    return source;
  });
  let given: object | undefined;
  await signIn.admit({
    user: await applyClaimsSchema(provider.settings.claims, userClaims(record)),
    scopes: [...record.scopes],
    hasRefreshToken: record.refreshToken !== undefined,
    needsRefreshToken: isChecked,
    fetch,
    json,
    userinfo: () => typedUserinfo(provider, source, record.signIn.sub),
    setData(data) {
      if (!isObject(data)) throw new LanyardError('invalid_data', 'setData needs an object.');
      given = { ...given, ...data };
    },
  });
  return given;
}

/**
 * Marks a failure for the default log. The provider has accepted the code by now, so no stranger can have caused it.
 */
function asSignInFailure(error: unknown): unknown {
  if (hasCode(error, 'invalid_token')) {
    const topic = error instanceof FailedCheck ? error.check : error.code;
    return forOperator(new LanyardError('login_failed', error.message), topic);
  }
  return error instanceof LanyardError && error.code !== 'login_failed'
    ? forOperator(error, error.providerError ?? '')
    : error;
}

/** Redeems the code and stores a session. Gives the value for the session cookie. */
export async function completeSignIn(parts: Parts, signIn: SignIn): Promise<string> {
  const { provider, keys, records, data, ender, revoker, markers } = parts;
  const emit = timed(provider.emit);
  const dpopKey = provider.settings.dpop ? createDpopKey() : undefined;
  const replaces = signIn.currentCookie && keys.sessionId(signIn.currentCookie);
  let tokens: Tokens = await redeem(provider, signIn, dpopKey);
  const { idToken } = tokens;
  const cookie = keys.newCookie();
  const id = keys.sessionId(cookie);
  let isStored = false;
  try {
    const verified = await toRecord(provider, signIn, tokens, dpopKey);
    tokens = await narrowed(parts, tokens, verified);
    const { access, refreshToken, refreshLife } = tokens;
    const record = await consultUserinfo(
      parts,
      { ...verified, access, refreshToken, refreshLife },
      signIn.mergeUserinfo,
    );
    const { sub } = record.signIn;
    if (parts.hasRoles) warnOfMissingRoles(provider, userClaims(record));
    const given = await admit(parts, signIn, record);
    const previous = replaces ? (await records.read(replaces))?.record : undefined;
    const inherits = previous?.signIn.sub === sub && isGoodOn(previous, signIn.host);
    const admittedAt = signIn.maxAge === undefined ? undefined : Date.now();
    const first = {
      ...record,
      admittedAt,
      data: await data.merge(inherits ? previous.data : undefined, given),
    };
    isStored = true;
    await records.create(id, first);
    if (await markers.covers(record, signIn.startedAt)) {
      throw new LanyardError('login_failed', 'The user was signed out at the provider during this sign-in.');
    }
    // Nothing after this may fail the sign-in. The old session may be gone even if the store reports an error, and the
    // user would be left with none.
    await signIn.endOther?.(sub);
    const ended = replaces ? await ender.endReplaced(replaces, sub) : undefined;
    // Another tab may have changed the old session's data until the moment that it ended.
    if (inherits && ended && !isDeepStrictEqual(ended.data, previous.data)) {
      await records
        .update(id, async (latest) => ({ ...latest, data: await data.merge(ended.data, given) }))
        .catch(reportAs(provider.emit, 'store'));
    }
    emit({ type: 'login', sessionId: id, sub });
    return cookie;
  } catch (error) {
    if (isStored) await records.remove(id).catch(() => {});
    // Revoke the new tokens, unless the browser still has a session, which may share their grant. If the store cannot
    // say, assume that it has.
    if (!replaces || !(await records.read(replaces).catch(() => true)))
      revoker.revoke({ ...tokens, signIn: idToken && peekClaims(idToken) });
    throw asSignInFailure(error);
  }
}
