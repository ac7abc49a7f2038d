import { Apis } from '../client/api.js';
import type { Provider } from '../client/provider.js';
import { guarded } from '../stores/guarded.js';
import type { Store } from '../stores/store.js';
import { Background } from '../waiting.js';
import { Endings } from './endings.js';
import { sessionHolder } from './holder.js';
import { Insistence } from './insist.js';
import { Keyspace } from './keyspace.js';
import { ProviderLogouts } from './provider-logout.js';
import { type Lifetime, Records } from './records.js';
import { Refresher } from './refresh.js';
import { Revalidator } from './revalidate.js';
import { Sealer } from './sealer.js';
import { Turns } from './turn.js';
import type { Vault } from './vault.js';

export interface SessionSettings extends Lifetime {
  store: Store;
  secrets: readonly [string, ...string[]];
  apis: URL[];
  revalidateMs: number | undefined;
}

/** Wires the session layer together. */
export function createSessionParts(provider: Provider, settings: SessionSettings) {
  const vault: Vault = {
    store: guarded(settings.store),
    keys: new Keyspace(provider.settings.issuer, provider.settings.clientId),
    sealer: new Sealer(settings.secrets),
  };
  const background = new Background();
  const insistence = new Insistence(provider.emit, settings.idleMs);
  const records = new Records(vault, settings, provider.emit);
  const endings = new Endings(provider, vault, records, background);
  const turns = new Turns(vault, records, background);
  const refresher = new Refresher({ provider, records, turns, endings, insistence, background });
  const holderFor = (id: string) => sessionHolder(vault, records, refresher, id);
  const revalidator = settings.revalidateMs
    ? new Revalidator({ provider, records, endings, background, holderFor }, settings.revalidateMs)
    : undefined;
  const logouts = new ProviderLogouts(vault, records, endings);
  const apis = new Apis(provider, settings.apis);
  return { provider, vault, background, insistence, records, endings, logouts, apis, holderFor, revalidator };
}

export type SessionParts = ReturnType<typeof createSessionParts>;
