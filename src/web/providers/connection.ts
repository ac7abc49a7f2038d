import { type Client, clientFor } from '../../client/client.js';
import { type ApiEntry, ApiTable } from '../../outgoing/api-table.js';
import { createProvider, type Provider } from '../../provider/provider.js';
import type { AppSessions, ForwardLogout, SessionLayer } from '../../session/layer.js';
import { asWords } from '../../transport/spelling.js';
import type { ConnectionSettings } from './settings.js';

/** The app's connection to one provider. */
export interface Connection {
  name: string | undefined;
  /** It is the app's only provider, or once was. */
  isOriginal: boolean;
  settings: ConnectionSettings;
  /** Those of `settings`, and the proxy's targets. */
  apis: ApiEntry[];
  provider: Provider;
  layer: SessionLayer;
  client: Client;
}

export interface ConnectOptions {
  name?: string;
  isOriginal?: boolean;
  previous?: Connection;
  isWithdrawn?: () => boolean;
  forwardLogout?: (from: Connection, ...rest: Parameters<ForwardLogout>) => Promise<void>;
}

export function isSameClient({ settings: one }: Connection, { settings: other }: Connection): boolean {
  return one.client.issuer === other.client.issuer && one.client.clientId === other.client.clientId;
}

export function connect(
  appSessions: AppSessions,
  settings: ConnectionSettings,
  targets: ApiEntry[],
  { name, isOriginal = true, previous, isWithdrawn, forwardLogout }: ConnectOptions = {},
): Connection {
  const provider = createProvider(settings.client, name, previous?.provider);
  const listed = new ApiTable(settings.apis);
  const apis = [...settings.apis, ...targets.filter(({ url }) => !listed.find(url))];
  const { roles = settings.client.profile?.hasRolesByDefault, claimsFrom } = settings;
  const layer = appSessions.layerFor(provider, {
    name,
    isOriginal,
    isWithdrawn,
    forwardLogout: async (names, action) => forwardLogout?.(connection, names, action),
    apis,
    own: {
      scopes: settings.scopes,
      audience:
        asWords(settings.audience.length > 0 ? settings.audience : settings.authorizationParams.audience) ??
        [],
    },
    revoke: settings.logout.revoke,
    frontChannel: settings.logout.frontChannel,
    roles: typeof roles === 'function' ? (user, data) => roles(user, name, { data }) : roles || undefined,
    claimsFrom,
  });
  const connection: Connection = {
    name,
    isOriginal,
    settings,
    apis,
    provider,
    layer,
    client: clientFor(provider),
  };
  return connection;
}
