import type { ForwardLogout } from '../../session/layer.js';
import { type Connection, isSameClient } from './connection.js';
import type { ProviderDirectory } from './directory.js';

/**
 * Several names in `providers` may have the same issuer and client. The provider knows them as one client and reports a
 * logout once, so the name that gets the report forwards it to the others.
 */

/** A thousand customers may share a client, and a logout must not cost a store read for each. */
const MAX_OPEN_PROVIDERS = 20;

/**
 * Anyone can copy an issuer and a client id into a customer's entry, along with a key set of their own. So a logout is
 * forwarded only between entries that check signatures against the same keys.
 */
function hasSameKeys(from: Connection, to: Connection): boolean {
  const [ours, theirs] = [from.settings.client, to.settings.client];
  return (
    ours.discoveryUrl.href === theirs.discoveryUrl.href &&
    ours.endpoints.jwks_uri === theirs.endpoints.jwks_uri &&
    (!ours.allowHS256 || ours.clientSecret === theirs.clientSecret)
  );
}

/**
 * Runs `action` at the other names for this client. `names` are those for which the store lists a session to end. Names
 * that this process has in use are told too, for a sign-in that is under way, and for older records that are not in the
 * shared index.
 */
export async function forwardLogout(
  directory: ProviderDirectory,
  from: Connection,
  ...[names, action]: Parameters<ForwardLogout>
) {
  const sharesClient = (other: Connection | undefined): other is Connection =>
    other !== undefined && other.name !== from.name && isSameClient(from, other) && hasSameKeys(from, other);
  const open = directory.open().filter(sharesClient).slice(-MAX_OPEN_PROVIDERS);
  const all = new Set([...names.map((name) => name ?? directory.original), ...open.map(({ name }) => name)]);
  const results = await Promise.allSettled(
    [...all].map(async (name) => {
      const target = await directory.find(name);
      if (sharesClient(target)) await action(target.layer.logouts);
    }),
  );
  for (const result of results) if (result.status === 'rejected') throw result.reason;
}

/** The connections among `names` that are `connection` under another spelling. */
export async function otherSpellings(
  directory: ProviderDirectory,
  connection: Connection,
  names: (string | undefined)[],
): Promise<Connection[]> {
  const alike = names
    .map((name) => name ?? directory.original)
    .filter((name) => name !== connection.name && name?.toLowerCase() === connection.name?.toLowerCase());
  const found = await Promise.all(alike.map((name) => directory.find(name)));
  return found.filter((other): other is Connection => other !== undefined && isSameClient(connection, other));
}
