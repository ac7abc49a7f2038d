import { debug } from '../debug.js';
import { LanyardError } from '../errors.js';
import type { Profile } from '../profiles/profile.js';
import { isObject } from '../support/schema.js';
import type { Permit } from '../support/throttle/throttle.js';
import { AccessToken, IdToken, RefreshToken } from '../tokens/tokens.js';
import { parseJson } from '../transport/body.js';
import type { Answer } from '../transport/http.js';
import { asNumber, asText, asWords } from '../transport/spelling.js';
import { appSaysDead } from './dead-grant-option.js';
import { type DpopKey, dpopHandle } from './dpop.js';
import { describeAnswer, isDead, isUnexplained, oauthError, outcomeOf, providerFailure } from './failures.js';
import type { Provider } from './provider.js';
import { type Build, type CallOptions, callProvider } from './request.js';

/**
 * A refresh runs on after its callers' `timeout`. The provider may have rotated the refresh token, so a late answer
 * must still be saved.
 */
export const REFRESH_TIMEOUT_MS = 60_000;
export const TOKEN_EXCHANGE = 'urn:ietf:params:oauth:grant-type:token-exchange';
export const JWT_BEARER = 'urn:ietf:params:oauth:grant-type:jwt-bearer';
const MAX_CHALLENGE_LENGTH = 600;
const RENEW_MARGIN_MS = 30_000;

/** An access token and its times, in milliseconds since 1970. Both are unknown without `expires_in`. */
export interface Access {
  token: AccessToken;
  expiresAt?: number;
  renewAt?: number;
}

/** Expired from the start, so that a first token is obtained as any later one is. */
export const NO_ACCESS: Access = { token: new AccessToken(''), renewAt: 0, expiresAt: 0 };

export interface Tokens {
  access: Access;
  refreshToken?: RefreshToken;
  /** Where the provider says that an unused refresh token dies. */
  refreshLife?: { renewAt: number; expiresAt: number };
  idToken?: IdToken;
  scopes?: string[];
}

export type GrantResult =
  | ({ outcome: 'granted' } & Tokens)
  /** With a `challenge`, a sign-in that sends it as `claims` may be given what was refused. */
  | { outcome: 'dead'; reason: string; error: LanyardError; challenge?: string }
  /**
   * Even an unusable answer may carry the rotated refresh token, which must not be lost. With `mayBeDead`, it was a
   * refusal that does not say whose fault it is.
   */
  | { outcome: 'failed'; error: LanyardError; refreshToken?: RefreshToken; mayBeDead?: boolean };

const VISIBLE_OR_SPACE = /^[\x20-\x7e]+$/;

/** RFC 6749, A.12 and A.17: a space is part of a token. A line break at either end is not, and could not be sent. */
function tokenText(value: unknown): string | undefined {
  const text = asText(value);
  if (!text?.trim()) return undefined;
  return [text, text.trim()].find((each) => VISIBLE_OR_SPACE.test(each));
}

function lifetime(expiresIn: number | undefined): Omit<Access, 'token'> {
  if (expiresIn === undefined || expiresIn <= 0) return {};
  const ms = Math.min(expiresIn, 2 ** 31) * 1000;
  const expiresAt = Date.now() + ms;
  return { expiresAt, renewAt: expiresAt - Math.min(RENEW_MARGIN_MS, ms / 4) };
}

function refreshLife(expiresIn: number | undefined): Tokens['refreshLife'] {
  const { expiresAt } = lifetime(expiresIn);
  return expiresAt === undefined ? undefined : { expiresAt, renewAt: (Date.now() + expiresAt) / 2 };
}

type GrantType =
  'authorization_code' | 'refresh_token' | 'client_credentials' | typeof TOKEN_EXCHANGE | typeof JWT_BEARER;

/** The `claims` challenge in a refusal, if it is short enough to travel in a link and a cookie. */
function challengeIn({ json }: Answer): string | undefined {
  const given = isObject(json) ? json.claims : undefined;
  const claims = typeof given === 'string' ? parseJson(given) : given;
  const text = isObject(claims) ? JSON.stringify(claims) : undefined;
  return text && text.length <= MAX_CHALLENGE_LENGTH ? text : undefined;
}

/** `verdict` is the app's, on whether the grant is dead. */
function readRefusal(
  answer: Answer,
  type: GrantType,
  profile: Profile,
  verdict: boolean | undefined,
): GrantResult {
  const error = providerFailure(answer, profile);
  const isExchange = type === TOKEN_EXCHANGE || type === JWT_BEARER;
  if (!(verdict ?? isDead(answer, (isExchange && profile.isDeadSubject) || profile.isDeadGrant)))
    return { outcome: 'failed', error, mayBeDead: isUnexplained(answer, profile) };
  const challenge = profile.sendsClaimsChallenges ? challengeIn(answer) : undefined;
  return { outcome: 'dead', reason: describeAnswer(answer), error, challenge };
}

const hasTokens = ({ ok, json }: Answer) =>
  ok && isObject(json) && Boolean(json.access_token || json.refresh_token);

/** `undefined` for a refusal. */
function readTokens(answer: Answer, expectedType: 'bearer' | 'dpop'): GrantResult | undefined {
  const body = answer.ok && isObject(answer.json) ? answer.json : {};
  const accessToken = tokenText(body.access_token);
  const refreshText = tokenText(body.refresh_token);
  const refreshToken = refreshText ? new RefreshToken(refreshText) : undefined;
  const unusable = (problem: string): GrantResult => ({
    outcome: 'failed',
    error: new LanyardError('invalid_response', `The provider's token response ${problem}.`),
    refreshToken,
  });

  if (!accessToken) {
    if (refreshToken || (answer.ok && answer.json !== undefined && !oauthError(answer))) {
      return unusable('has no usable access_token');
    }
    return undefined;
  }
  if ((asText(body.token_type)?.trim().toLowerCase() ?? 'bearer') !== expectedType) {
    return unusable(
      `has a token_type other than ${expectedType}. Check the "dpop" option against the provider`,
    );
  }
  const idToken = asText(body.id_token);
  const scopes = asWords(body.scope);
  return {
    outcome: 'granted',
    access: { token: new AccessToken(accessToken), ...lifetime(asNumber(body.expires_in)) },
    refreshToken,
    refreshLife: refreshLife(asNumber(body.refresh_expires_in ?? body.refresh_token_expires_in)),
    idToken: idToken ? new IdToken(idToken) : undefined,
    scopes: scopes?.length ? scopes : undefined,
  };
}

export interface GrantOptions extends Pick<CallOptions, 'beforeSend'> {
  /** From `provider.throttles.token`. It is released here. */
  permit: Permit;
  dpopKey: DpopKey | undefined;
}

/** One request to the token endpoint. Every outcome is a result, so that no caller can forget one. */
export async function requestGrant(
  provider: Provider,
  type: GrantType,
  parameters: Record<string, string> | URLSearchParams,
  { permit, dpopKey, beforeSend }: GrantOptions,
): Promise<GrantResult> {
  const timeoutMs = Math.max(provider.http.timeoutMs, type === 'refresh_token' ? REFRESH_TIMEOUT_MS : 0);
  const request: Build = async (config, openid) =>
    openid.genericGrantRequest(config, type, parameters, { DPoP: dpopKey && (await dpopHandle(dpopKey)) });
  const appsVerdict = (answer: Answer) =>
    type === 'refresh_token' && !hasTokens(answer) ? appSaysDead(provider, answer) : undefined;
  const read = async (answer: Answer) => {
    const verdict = appsVerdict(answer);
    const tokens = verdict ? undefined : readTokens(answer, dpopKey ? 'dpop' : 'bearer');
    return tokens ?? readRefusal(answer, type, await provider.profile(), verdict);
  };
  const options = { timeoutMs, beforeSend, isDead: appsVerdict };
  const result = await callProvider(provider, ['token_endpoint'], request, options)
    .then(read)
    .catch((error: unknown): GrantResult => {
      if (error instanceof LanyardError) return { outcome: 'failed', error };
      permit.release();
      throw error;
    });
  debug?.(
    `grant: ${type} was ${result.outcome === 'granted' ? `granted, with${result.refreshToken ? '' : 'out'} a refresh token` : `judged ${result.outcome}`}`,
  );
  permit.release(outcomeOf(result.outcome === 'failed' ? result.error : undefined));
  return result;
}

/** For a sign-in's requests, which go ahead of refreshes. A 429 has spent nothing, so the request is sent again. */
export async function forSignIn(
  provider: Provider,
  send: (permit: Permit) => Promise<GrantResult>,
): Promise<GrantResult> {
  const giveUpAt = Date.now() + provider.http.timeoutMs;
  for (;;) {
    const result = await send(await provider.throttles.token.acquire('urgent', () => Date.now() < giveUpAt));
    if (result.outcome !== 'failed' || result.error.upstreamStatus !== 429) return result;
  }
}

/** The token endpoint's own answer, for `lanyard doctor`. */
export function presentCode(provider: Provider, parameters: Record<string, string>): Promise<Answer> {
  return callProvider(provider, ['token_endpoint'], (config, openid) =>
    openid.genericGrantRequest(config, 'authorization_code', parameters),
  );
}
