import type { Emit } from '../../events.js';
import { Quota } from '../../support/quota.js';
import { MIB } from '../../transport/body.js';

const WARNING_INTERVAL_MS = 60_000;

/**
 * The room for logout work that waits for an outage to pass, for all of an app's providers together. Each kind has its
 * own, so that what strangers can send takes none from what a provider has signed.
 */
export function logoutQuotas(emit: Emit) {
  const quota = (what: string, count: number, mebibytes: number) => {
    let warnedAt = Number.NEGATIVE_INFINITY;
    const message = `More than ${count} or ${mebibytes} MiB of ${what} are waiting for an outage to pass, so some were dropped.`;
    return new Quota({ count, bytes: mebibytes * MIB }, () => {
      if (Date.now() - warnedAt < WARNING_INTERVAL_MS) return;
      warnedAt = Date.now();
      emit({ type: 'warning', code: 'backlog_full', message });
    });
  };
  return {
    verified: quota('verified logouts', 10_000, 16),
    token: quota('logout tokens that could not be verified', 1_000, 4),
    sid: quota('front-channel logouts', 1_000, 1),
    // Logouts whose provider could not be looked up. Anyone can make up a provider's name, so these have quotas of
    // their own.
    unaddressed: {
      token: quota('logout tokens whose provider could not be looked up', 1_000, 4),
      sid: quota('front-channel logouts whose provider could not be looked up', 1_000, 1),
      cookie: quota("browsers' logouts whose provider could not be looked up", 1_000, 1),
    },
    deletes: quota('deletes that may yet land', 10_000, 256),
    revocations: quota('revocations', 50_000, 256),
  };
}

export type LogoutQuotas = ReturnType<typeof logoutQuotas>;
