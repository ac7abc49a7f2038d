/**
 * An app's providers. `settings.ts` and `named-settings.ts` check one provider's options, and `connection.ts` builds
 * its client and session layer from them. The directory of this file finds a connection by name, and `resolver.ts` is
 * the directory for a `providers` function.
 *
 * `views.ts` is what the app gets from `auth.provider(name)`. `logout-delivery.ts` brings a logout to its provider, and
 * `shared-client.ts` passes it on to other names for the same client.
 */

import { debug } from '../../debug.js';
import { hasCode, quoted } from '../../errors.js';
import { nameIn } from '../../session/layer.js';
import type { Connection } from './connection.js';

export { nameIn };

/** Finds the app's providers. */
export interface ProviderDirectory {
  /** The one provider of an app that has no `providers`. */
  readonly only?: Connection;
  /** The names, unless a function resolves them. */
  readonly names?: readonly string[];
  /** The name of the provider whose cookies, ids and addresses have none. */
  readonly original?: string;
  /** With `undefined`, it gives the original provider. */
  find(name: string | undefined): Connection | undefined | Promise<Connection | undefined>;
  /** Those that are in use, with the one that was used last at the end. */
  open(): Connection[];
}

/** Whether a session cookie names this provider. */
export function isFrom(
  { original }: ProviderDirectory,
  cookie: string,
  provider: string | undefined,
): boolean {
  return (nameIn(cookie) ?? original) === provider;
}

/** The provider of a session cookie. One whose options are wrong has no sessions until they are mended. */
export async function ownerOf(directory: ProviderDirectory, cookie: string): Promise<Connection | undefined> {
  try {
    const owner = await directory.find(nameIn(cookie));
    if (!owner) debug?.(`session: none, as the app has no provider named ${quoted(nameIn(cookie))}`);
    return owner;
  } catch (error) {
    if (hasCode(error, 'invalid_config')) return undefined;
    throw error;
  }
}

export function oneProvider(only: Connection): ProviderDirectory {
  return { only, find: (name) => (name === undefined ? only : undefined), open: () => [only] };
}

export function listedProviders(connections: Connection[], original: string | undefined): ProviderDirectory {
  const byName = new Map(connections.map((connection) => [connection.name, connection]));
  const names = connections.flatMap(({ name }) => name ?? []);
  return { names, original, find: (name = original) => byName.get(name), open: () => connections };
}
