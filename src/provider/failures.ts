import { LanyardError } from '../errors.js';
import { isObject } from '../support/schema.js';
import type { Outcome } from '../support/throttle/breaker.js';
import { type Answer, isOutageStatus, outage } from '../transport/http.js';
import { asText } from '../transport/spelling.js';
import { describeUrl } from '../transport/urls.js';

/** A list, not a default: an error that we do not know must not sign anyone out. */
const DEAD_GRANT = new Set([
  'invalid_scope',
  'invalid_token',
  'invalid_refresh_token',
  'bad_refresh_token',
  'expired_token',
  'token_expired',
  'token_inactive',
  'scope_not_granted',
  'account_selection_required',
  'consent_required',
  'interaction_required',
  'login_required',
  'mfa_required',
]);
const OUTAGE = new Set(['temporarily_unavailable', 'server_error', 'slow_down']);
const BAD_CLIENT = new Set(['invalid_client', 'unauthorized_client']);

/** Providers use `invalid_request` and `access_denied` for anything, so only their words tell whose fault it is. */
const ABOUT_CLIENT = /client[ _]?(secret|assertion|credential|auth)|client[ _]?id\b(?!.* (token|issuance))/i;
const ABOUT_SET_UP = /grant[ _]type|dpop|missing|required|not (enabled|configured|supported)/i;
const ABOUT_GRANT = /token(?![ _](endpoint|request))|\b(code|grant|session|user|account)\b/i;
/** Hydra puts this before the reason for every `invalid_request`. */
const PREAMBLE = /^The request is missing a required parameter, .*?malformed\./;

/** For matching only. Some providers quote the token in it, so it never goes into an error. */
function description({ json }: Answer): string {
  const fields = isObject(json) ? [json.error_description, json.error_hint] : [];
  return fields.map(asText).join(' ').slice(0, 1000).replace(PREAMBLE, '').trim();
}

function blamesGrant(answer: Answer): boolean {
  const words = description(answer);
  return ABOUT_GRANT.test(words) && !ABOUT_CLIENT.test(words) && !ABOUT_SET_UP.test(words);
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
 * Whether the token endpoint has said that this code or refresh token will never work again. A wrong setting hits
 * every session at once, so in doubt it has not.
 */
export function isDeadGrant(answer: Answer): boolean {
  const { status, text } = answer;
  const code = oauthError(answer) ?? '';
  // Glewlwyd.
  if (status === 400 && text.trim() === '') return true;
  if (![200, 400, 401, 403].includes(status)) return false;
  if (code === 'invalid_grant') return true;
  // LemonLDAP gives no reason.
  if (code === 'invalid_request') return status === 400 && (!description(answer) || blamesGrant(answer));
  if (code === 'access_denied') return status !== 401 && blamesGrant(answer);
  const words = description(answer);
  // Hydra, for a scope that the operator has taken from the client.
  return DEAD_GRANT.has(code) && !ABOUT_CLIENT.test(words) && !/client is not allowed/i.test(words);
}

/** A 400 that does not say what is wrong, so it may be about the client as well as about the token. */
export function isVagueRefusal(answer: Answer): boolean {
  const code = oauthError(answer) ?? 'invalid_request';
  return answer.status === 400 && code === 'invalid_request' && !blamesGrant(answer);
}

/** Some providers refuse credentials or a token in a few plain words. Any other text is from something in between. */
export function isProxyPage({ json, text, status }: Answer): boolean {
  if (json !== undefined || text.trim() === '') return false;
  return (status !== 401 && status !== 403) || text.trimStart().startsWith('<');
}

export function isBadClient(answer: Answer): boolean {
  const code = oauthError(answer);
  if (answer.ok && !code) return false;
  if (isOutageStatus(answer.status) || OUTAGE.has(code ?? '') || isDeadGrant(answer)) return false;
  if (answer.status === 401 || ABOUT_CLIENT.test(description(answer))) return true;
  return code ? BAD_CLIENT.has(code) : answer.status === 403;
}

/** Any other refusal is an outage or the operator's fault. */
export function providerFailure(answer: Answer): LanyardError {
  const { status, url } = answer;
  const code = oauthError(answer) ?? '';
  if (isOutageStatus(status) || OUTAGE.has(code))
    return outage(answer, code && ` (${code})`, code || undefined);
  if (isProxyPage(answer) || (status >= 300 && status < 400)) return outage(answer, ' without usable JSON');
  const [what, fix] = isBadClient(answer)
    ? [
        "the client's credentials at",
        'Check "clientId", "clientSecret" and "clientAuth", and the grant types registered for the client.',
      ]
    : ['the request to', 'Compare the options with the registration of the client.'];
  return new LanyardError(
    'provider_rejected',
    `The provider refused ${what} ${describeUrl(url)} with ${describeAnswer(answer)}. ${fix}`,
    { upstreamStatus: status, providerError: code || undefined },
  );
}

/** How long to wait after `failures` failed grants in a row: 1, 2, 4, then 5 s, or as the provider says. */
export function backoffMs(failures: number, error: LanyardError): number {
  return 1000 * (error.retryAfter ?? Math.min(2 ** (failures - 1), 5));
}

/** Adds what to do about a 404, at an endpoint whose address a preset has chosen. */
export function explainNotFound(error: LanyardError, hint: string | undefined): LanyardError {
  if (hint && error.upstreamStatus === 404) error.message += ` ${hint}`;
  return error;
}

/** What a failure, or the lack of one, says about the provider's load. */
export function outcomeOf(error: LanyardError | undefined): Outcome {
  if (error?.code !== 'provider_unavailable') return { result: 'answered' };
  const retryAfterMs = error.retryAfter && error.retryAfter * 1000;
  return { result: error.upstreamStatus === 429 ? 'too many' : 'failed', retryAfterMs };
}
