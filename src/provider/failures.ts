import { LanyardError } from '../errors.js';
import type { Profile, Refusal } from '../profiles/profile.js';
import { isObject } from '../support/schema.js';
import type { Outcome } from '../support/throttle/circuit-breaker.js';
import { type Answer, isHtml, isOutageStatus, outage } from '../transport/http.js';
import { asText } from '../transport/spelling.js';
import { describeUrl } from '../transport/urls.js';

const OUTAGE = new Set(['temporarily_unavailable', 'server_error', 'slow_down']);
const BAD_CLIENT = new Set(['invalid_client', 'unauthorized_client']);
const BAD_SET_UP = /^invalid_(scope|target)|grant[ _]type|dpop/i;

/** Hydra puts this before the reason for every `invalid_request`. */
const PREAMBLE = /^The request is missing a required parameter, .*?malformed\./;

/** An answer as a profile judges it. */
function refusalOf(answer: Answer): Refusal {
  const { json, status, text, headers } = answer;
  const words = isObject(json) ? [json.error_description, json.error_hint] : [];
  const description = words.map(asText).join(' ').slice(0, 1000).replace(PREAMBLE, '').trim();
  const hasChallenge = headers.has('www-authenticate');
  return { status, code: oauthError(answer) ?? '', description, text: text.trim(), hasChallenge };
}

/** The answer's error code. */
export function oauthError({ json }: Answer): string | undefined {
  return isObject(json) ? errorCode(json.error) : undefined;
}

/** Only what looks like a code, and so cannot be a token. */
export function errorCode(value: unknown): string | undefined {
  const code = asText(value)?.toLowerCase();
  return code && /^[a-z]{1,16}(_[a-z]{1,16}){0,4}$/.test(code) ? code : undefined;
}

export function describeAnswer(answer: Answer): string {
  return oauthError(answer) ?? `HTTP ${answer.status}`;
}

/**
 * Whether the token endpoint has said that the code or token will never work again. The status of an outage never
 * counts.
 */
export function isDead(answer: Answer, rule: Profile['isDeadGrant']): boolean {
  return [200, 400, 401, 403].includes(answer.status) && rule(refusalOf(answer));
}

/** Whether introspection or userinfo has refused the token, in its vendor's own way. */
export const refusesToken = (answer: Answer, profile: Profile) => profile.refusesToken(refusalOf(answer));

/** Whether an answer plainly says nothing of the request: the provider is down, or a web page stands in its place. */
export function isOutage(answer: Answer): boolean {
  const { status } = answer;
  const isRedirect = status >= 300 && status < 400;
  return isOutageStatus(status) || OUTAGE.has(oauthError(answer) ?? '') || isRedirect || isHtml(answer);
}

/** A 400 that does not say what is wrong, so it may be about the client as well as about the token. */
export function isBareRefusal(answer: Answer): boolean {
  const { status, code, description } = refusalOf(answer);
  return status === 400 && (code || 'invalid_request') === 'invalid_request' && !description;
}

/**
 * Whether an answer seems to come from a proxy, and not from the provider. Text that is not JSON does, except for a 401
 * or 403 in plain words, as some providers send.
 */
export function isProxyPage(answer: Answer): boolean {
  const { json, text, status } = answer;
  if (json !== undefined || text.trim() === '') return false;
  return (status !== 401 && status !== 403) || isHtml(answer);
}

export function isBadClient(answer: Answer, profile: Profile): boolean {
  const code = oauthError(answer);
  if (answer.ok && !code) return false;
  if (isOutageStatus(answer.status) || OUTAGE.has(code ?? '') || isDead(answer, profile.isDeadGrant))
    return false;
  if (refusesToken(answer, profile) || profile.fixFor?.(refusalOf(answer))) return false;
  if (answer.status === 401 || profile.blamesClient.test(refusalOf(answer).description)) return true;
  return code ? BAD_CLIENT.has(code) : answer.status === 403;
}

/** Whether a refusal that is no known dead grant may be one all the same: it is no outage, and blames no setting. */
export function isUnexplained(answer: Answer, profile: Profile): boolean {
  if (isOutage(answer) || isProxyPage(answer) || isBadClient(answer, profile)) return false;
  const blamesSetUp = (refusal: Refusal) =>
    BAD_SET_UP.test(`${refusal.code} ${refusal.description}`) || profile.fixFor?.(refusal);
  return isDead(answer, (refusal) => !blamesSetUp(refusal));
}

/** The error for an answer that is not a dead grant: an outage, or a setting that the operator must fix. */
export function providerFailure(answer: Answer, profile: Profile): LanyardError {
  const { status, url } = answer;
  const code = oauthError(answer) ?? '';
  if (isOutageStatus(status) || OUTAGE.has(code))
    return outage(answer, code && ` (${code})`, code || undefined);
  if (isProxyPage(answer) || (status >= 300 && status < 400)) return outage(answer, ' without usable JSON');
  const [what, fix] = isBadClient(answer, profile)
    ? [
        "the client's credentials at",
        'Check "clientId", "clientSecret" and "clientAuth", and the grant types registered for the client.',
      ]
    : [
        'the request to',
        profile.fixFor?.(refusalOf(answer)) ?? 'Compare the options with the registration of the client.',
      ];
  return new LanyardError(
    'provider_rejected',
    `The provider refused ${what} ${describeUrl(url)} with ${describeAnswer(answer)}. ${fix}`,
    { upstreamStatus: status, providerError: code || undefined, providerMessage: answer.providerMessage },
  );
}

/** How long to wait after `failures` failed grants in a row: 1, 2, 4, then 5 s, or as the provider says. */
export function backoffMs(failures: number, error: LanyardError): number {
  return 1000 * (error.retryAfter ?? Math.min(2 ** (failures - 1), 5));
}

/** For userinfo and introspection, whose addresses a preset may have chosen. */
export function lookupFailure(answer: Answer, profile: Profile): LanyardError {
  const error = providerFailure(answer, profile);
  if (profile.notFoundHint && answer.status === 404) error.message += ` ${profile.notFoundHint}`;
  return error;
}

/** What a failure, or the lack of one, says about the provider's load. */
export function outcomeOf(error: LanyardError | undefined): Outcome {
  if (error?.code !== 'provider_unavailable') return { result: 'answered' };
  const retryAfterMs = error.retryAfter && error.retryAfter * 1000;
  return { result: error.upstreamStatus === 429 ? 'too many' : 'failed', retryAfterMs };
}
