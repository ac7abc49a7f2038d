import { isObject } from '../support/schema.js';
import type { Answer } from '../transport/http.js';
import { isOutage } from './failures.js';
import type { Provider } from './provider.js';

function bodyOf({ json, text, headers }: Answer): Record<string, unknown> {
  if (isObject(json)) return structuredClone(json);
  const isForm = /^application\/x-www-form-urlencoded/i.test(headers.get('content-type') ?? '');
  return isForm ? Object.fromEntries(new URLSearchParams(text)) : {};
}

/**
 * What the option `isDeadGrant` says of a refused refresh. `undefined` leaves it to the profile. It is not asked about
 * an outage, so that no rule can end sessions for one.
 */
export function appSaysDead({ settings, warnOnce }: Provider, answer: Answer): boolean | undefined {
  if (!settings.isDeadGrant || isOutage(answer)) return undefined;
  const leaveToProfile = (problem: string) => {
    warnOnce(
      'is_dead_grant',
      `The profile judged a refused refresh, as the function "isDeadGrant" ${problem}`,
    );
    return undefined;
  };
  try {
    const verdict = settings.isDeadGrant({ status: answer.status, body: bodyOf(answer) });
    if (verdict === undefined || typeof verdict === 'boolean') return verdict;
    // If it is a promise, its failure must not end the process.
    Promise.resolve(verdict).catch(() => {});
    return leaveToProfile('gave something other than true, false or undefined.');
  } catch {
    return leaveToProfile('threw.');
  }
}
