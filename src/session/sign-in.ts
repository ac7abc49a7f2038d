import { applyClaimsSchema } from '../client/client.js';
import { createDpopKey, type DpopKey } from '../client/dpop.js';
import { requestGrant, type Tokens } from '../client/grants.js';
import type { Provider } from '../client/provider.js';
import { TokenSource } from '../client/token-source.js';
import { fetchUserinfo } from '../client/userinfo.js';
import { hasCode, LanyardError } from '../errors.js';
import { randomId } from '../tokens/random.js';
import { type IdTokenClaims, withoutProtocolClaims } from '../verify/claims.js';
import { verifyIdToken } from '../verify/id-token.js';
import { fixedHolder } from './holder.js';
import type { SessionParts } from './parts.js';
import type { SessionRecord } from './record.js';
import { userClaims } from './user.js';

/** A code, with what its sign-in asked for. */
export interface SignIn {
  code: string;
  redirectUri: string;
  verifier: string;
  nonce: string;
  startedAt: number;
  maxAge?: number;
  acr?: string[];
  scopes: readonly string[];
  mergeUserinfo: boolean;
  /** The session cookie that this browser has now. */
  currentCookie: string | undefined;
  /** Throws to refuse the user. */
  admit(user: IdTokenClaims, tokens: Pick<SessionRecord, 'scopes' | 'refreshToken'>): Promise<void>;
}

async function redeem(
  provider: Provider,
  { code, redirectUri, verifier }: SignIn,
  dpopKey: DpopKey | undefined,
) {
  const parameters = { code, redirect_uri: redirectUri, code_verifier: verifier };
  const result = await requestGrant(provider, 'authorization_code', parameters, dpopKey);
  if (result.outcome === 'granted') return result;
  if (result.outcome === 'failed') throw result.error;
  throw new LanyardError('login_failed', `The provider refused the code (${result.reason}). Sign in again.`);
}

async function toRecord(provider: Provider, signIn: SignIn, tokens: Tokens, dpopKey: DpopKey | undefined) {
  const { access, idToken, refreshToken, scopes = signIn.scopes } = tokens;
  if (!idToken) {
    throw new LanyardError(
      'login_failed',
      'The provider sent no ID token (id_token). Allow the "openid" scope.',
    );
  }
  // The provider applied max_age when the sign-in started, however long the user then took.
  const maxAge =
    signIn.maxAge === undefined ? undefined : signIn.maxAge + (Date.now() - signIn.startedAt) / 1000;
  const checks = { nonce: signIn.nonce, acr: signIn.acr, maxAge };
  const claims = await verifyIdToken(provider.trust, idToken.reveal(), checks, { fromProvider: true });
  const { iss, sub, iat, nonce, sid, auth_time, acr, amr } = claims;
  const record: SessionRecord = {
    version: 1,
    createdAt: Date.now(),
    signIn: { iss, sub, iat, nonce, sid, auth_time, acr, amr: amr && [...amr], maxAge: signIn.maxAge },
    idToken,
    scopes,
    access,
    refreshToken,
    dpopKey,
    generation: 0,
  };
  if (!signIn.mergeUserinfo) return record;
  const userinfo = await fetchUserinfo(
    provider,
    new TokenSource(fixedHolder(record), provider.http.timeoutMs),
    sub,
  );
  return { ...record, userinfo: withoutProtocolClaims(userinfo) };
}

/** Redeems the code and stores a session. Gives the value for the session cookie. */
export async function completeSignIn(parts: SessionParts, signIn: SignIn): Promise<string> {
  const { provider, vault, records, endings, logouts } = parts;
  const dpopKey = provider.settings.dpop ? createDpopKey() : undefined;
  const replaces = signIn.currentCookie && vault.keys.sessionId(signIn.currentCookie);
  const tokens = await redeem(provider, signIn, dpopKey);
  const cookie = randomId();
  const id = vault.keys.sessionId(cookie);
  let isStored = false;
  try {
    const record = await toRecord(provider, signIn, tokens, dpopKey);
    const { sub } = record.signIn;
    await signIn.admit(await applyClaimsSchema(provider, userClaims(record)), record);
    isStored = true;
    await records.create(id, record);
    if (await logouts.covers(record.signIn)) {
      throw new LanyardError('login_failed', 'The user was signed out at the provider during this sign-in.');
    }
    if (replaces) await endings.endReplaced(replaces, sub);
    provider.emit({ type: 'login', sessionId: id, sub });
    return cookie;
  } catch (error) {
    if (isStored) await records.remove(id).catch(() => {});
    // A session that the browser keeps may share a grant with these tokens. If in doubt, assume that there is one.
    if (!replaces || !(await records.read(replaces).catch(() => true))) endings.revoke(tokens);
    throw hasCode(error, 'invalid_token') ? new LanyardError('login_failed', error.message) : error;
  }
}
