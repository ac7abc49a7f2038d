import type { Client } from '../../client/client.js';
import { LanyardError, quoted } from '../../errors.js';
import type { ApiClient } from '../../outgoing/api.js';
import type { Sessions } from '../../session/layer.js';
import type { Connection } from './connection.js';
import { nameIn, type ProviderDirectory } from './directory.js';
import { otherSpellings } from './shared-client.js';

/** One provider's `client` and `sessions`, as the app gets them. A resolver is asked when a method is called. */

type Find = () => Promise<Connection>;

function lazyService(find: Find, make: (client: Client) => ApiClient): ApiClient {
  const made = new WeakMap<Connection, ApiClient>();
  const api = async () => {
    const connection = await find();
    if (!made.has(connection)) made.set(connection, make(connection.client));
    return made.get(connection) as ApiClient;
  };
  return {
    fetch: async (...args) => (await api()).fetch(...args),
    json: async (input, schema, init) => (await api()).json(input, schema, init),
    accessToken: async () => (await api()).accessToken(),
  };
}

function lazyClient(find: Find): Client {
  const client = async () => (await find()).client;
  return {
    metadata: async () => (await client()).metadata(),
    verifyIdToken: async (...args) => (await client()).verifyIdToken(...args),
    verifyLogoutToken: async (...args) => (await client()).verifyLogoutToken(...args),
    introspect: async (...args) => (await client()).introspect(...args),
    verifyAccessToken: async (...args) => (await client()).verifyAccessToken(...args),
    userinfo: async (...args) => (await client()).userinfo(...args),
    onBehalfOf: (...args) => lazyService(find, (found) => found.onBehalfOf(...args)),
    revoke: async (...args) => (await client()).revoke(...args),
    service: (...args) => lazyService(find, (found) => found.service(...args)),
  };
}

/** A resolver may take a name in any case, so this also covers the sessions that began under another spelling. */
function namedSessions(directory: ProviderDirectory, find: Find): Sessions {
  const ofId = async (id: unknown) => {
    const own = await find();
    const [other] = typeof id === 'string' ? await otherSpellings(directory, own, [nameIn(id)]) : [];
    return (other ?? own).layer.sessions;
  };
  const ofUser = async <Result>(sub: string, action: (sessions: Sessions) => Promise<Result>) => {
    const own = await find();
    const first = await action(own.layer.sessions);
    const others = await otherSpellings(directory, own, await own.layer.otherNamesOf(sub));
    return [first, ...(await Promise.all(others.map(({ layer }) => action(layer.sessions))))];
  };
  return {
    get: async (id) => (await ofId(id)).get(id),
    list: async (sub) =>
      (await ofUser(sub, ({ list }) => list(sub))).flat().sort((a, b) => +a.createdAt - +b.createdAt),
    end: async (id) => (await ofId(id)).end(id),
    endAll: async (sub, options) =>
      (await ofUser(sub, ({ endAll }) => endAll(sub, options))).reduce((sum, count) => sum + count),
  };
}

export function providerView(
  directory: ProviderDirectory,
  name: string | undefined,
): { client: Client; sessions: Sessions } {
  const unknown = () => new LanyardError('invalid_config', `The app has no provider named ${quoted(name)}.`);
  if (directory.only || directory.names) {
    const connection = directory.open().find((each) => each.name === name);
    if (!connection) throw unknown();
    const sessions = directory.only
      ? connection.layer.sessions
      : namedSessions(directory, async () => connection);
    return { client: connection.client, sessions };
  }
  const find = async () =>
    (typeof name === 'string' && (await directory.find(name))) || Promise.reject(unknown());
  return { client: lazyClient(find), sessions: namedSessions(directory, find) };
}

/** With `providers`, a session's id tells its provider. A `sub` or a token does not, so those need a name. */
export function appView(directory: ProviderDirectory): { client: Client; sessions: Sessions } {
  if (directory.only) return providerView(directory, undefined);
  const needsName: Find = async () => {
    throw new LanyardError(
      'invalid_config',
      'With "providers", say whose: auth.provider(name).client or .sessions.',
    );
  };
  const of = async (id: unknown) =>
    typeof id === 'string' ? (await directory.find(nameIn(id)))?.layer.sessions : undefined;
  return {
    client: lazyClient(needsName),
    sessions: {
      ...namedSessions(directory, needsName),
      get: async (id) => (await of(id))?.get(id),
      end: async (id) => (await (await of(id))?.end(id)) ?? false,
    },
  };
}
