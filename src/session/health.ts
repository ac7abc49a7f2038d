import type { Provider } from '../provider/provider.js';
import { within } from '../support/waiting.js';
import type { Refresher } from './refresh/refresher.js';
import type { SharedResources } from './shared-resources.js';

const PROBE_MS = 2_000;

/** For a readiness probe. The counts are this process's. */
export interface Health {
  /** Whether this process can serve sessions. Only the store decides: another process could do no more about the provider. */
  ok: boolean;
  store: {
    ok: boolean;
    /** Answers of the provider that the store has not yet taken. They are lost if the process exits. */
    unsavedTokens: number;
  };
  provider: {
    /** Its metadata is at hand, and its token endpoint is not known to be down, stalled or limiting. */
    ok: boolean;
    /** Refreshes that have been sent and not answered. */
    refreshing: number;
    /** Token requests that wait their turn. */
    queued: number;
  };
}

function works(probe: () => unknown, ms: number): Promise<boolean> {
  const probing = (async () => probe())().then(
    () => true,
    () => false,
  );
  return within(probing, ms, () => false);
}

export async function providerStatus(
  { discovery, throttles }: Provider,
  refresher: Pick<Refresher, 'inFlight'>,
  probe: boolean,
): Promise<Health['provider']> {
  // Readiness probes often time out after a second, so wait only half of that for the provider.
  const isDiscovered = !probe || (await works(() => discovery.metadata(), 500));
  const { isHealthy, queued } = throttles.token;
  return { ok: isDiscovered && isHealthy, refreshing: refresher.inFlight, queued };
}

export async function checkHealth(
  { probe, retrier }: Pick<SharedResources, 'probe' | 'retrier'>,
  statuses: Promise<Health['provider']>[],
): Promise<Health> {
  const ok = await works(() => probe.run(), PROBE_MS);
  const all = await Promise.all(statuses);
  const sum = (name: 'refreshing' | 'queued') => all.reduce((total, status) => total + status[name], 0);
  return {
    ok,
    store: { ok, unsavedTokens: retrier.size },
    provider: { ok: all.every((status) => status.ok), refreshing: sum('refreshing'), queued: sum('queued') },
  };
}
