import { type Client, clientFor } from '../../client/client.js';
import { GOOGLE } from '../../discovery/issuer.js';
import { type ApiEntry, ApiTable } from '../../outgoing/api-table.js';
import { createProvider, type Provider } from '../../provider/provider.js';
import type { SessionLayer, SessionRoot } from '../../session/layer.js';
import type { ConnectionSettings } from './settings.js';

/** The app's connection to one provider. */
export interface Connection {
  name: string | undefined;
  /** It is the app's only provider, or once was. */
  isOriginal: boolean;
  settings: ConnectionSettings;
  provider: Provider;
  layer: SessionLayer;
  client: Client;
}

export interface Naming {
  name?: string;
  isOriginal?: boolean;
  previous?: Connection;
  isWithdrawn?: () => boolean;
}

export function connect(
  root: SessionRoot,
  settings: ConnectionSettings,
  targets: ApiEntry[],
  { name, isOriginal = true, previous, isWithdrawn }: Naming = {},
): Connection {
  const provider = createProvider(settings.client, name, previous?.provider);
  const listed = new ApiTable(settings.apis);
  const roles = settings.roles ?? settings.client.quirks.roles;
  const layer = root.layerFor(provider, {
    name,
    isOriginal,
    isWithdrawn,
    apis: [...settings.apis, ...targets.filter(({ url }) => !listed.find(url))],
    // Google ends all of a user's tokens with any one, and so their sessions on other devices.
    revoke: settings.logout.revoke ?? settings.client.issuer !== GOOGLE,
    roles: roles && ((user) => roles(user, name)),
  });
  return { name, isOriginal, settings, provider, layer, client: clientFor(provider) };
}
