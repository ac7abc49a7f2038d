import type { Provider } from '../provider/provider.js';
import { within } from '../support/waiting.js';
import type { Storage } from './records/storage.js';
import type { Refresher } from './refresh/refresher.js';
import type { WriteRetrier } from './refresh/write-retrier.js';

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

interface Parts {
  provider: Pick<Provider, 'discovery' | 'throttles'>;
  storage: Storage;
  refresher: Pick<Refresher, 'inFlight'>;
  retrier: Pick<WriteRetrier, 'size'>;
}

function works(probe: () => unknown, ms: number): Promise<boolean> {
  const probing = (async () => probe())().then(
    () => true,
    () => false,
  );
  return within(probing, ms, () => false);
}

export async function checkHealth({ provider, storage, refresher, retrier }: Parts): Promise<Health> {
  const [ok, isDiscovered] = await Promise.all([
    works(() => storage.store.get(storage.keys.of('health', '')), PROBE_MS),
    // Probes often give up after a second, and the provider must not be why.
    works(() => provider.discovery.metadata(), 500),
  ]);
  const { isHealthy, queued } = provider.throttles.token;
  return {
    ok,
    store: { ok, unsavedTokens: retrier.size },
    provider: { ok: isDiscovered && isHealthy, refreshing: refresher.inFlight, queued },
  };
}
