import { isDeepStrictEqual } from 'node:util';
import { isCryptoKey, isKeyObject } from 'node:util/types';
import { LanyardError } from '../../errors.js';
import type { Emit } from '../../events.js';
import { detached } from '../../support/quota.js';
import { isObject, isSchema } from '../../support/schema.js';
import { SharedWork, within } from '../../support/waiting.js';
import { type Connection, type ConnectOptions, isSameClient } from './connection.js';
import type { ProviderDirectory } from './directory.js';
import { PROVIDER_NAME } from './named-settings.js';

const CAPACITY = 1_000;
const FRESH_MS = 5 * 60_000;
const RETRY_MS = 5_000;
/** The deepest option is a JWK's member: `clientAuth.privateKey.key_ops[0]`. */
const OPTION_DEPTH = 4;

interface ResolverOptions {
  resolve(name: string): unknown;
  connect(name: string, options: unknown, more: ConnectOptions): Connection;
  original: string | undefined;
  timeoutMs: number;
  emit: Emit;
}

interface Known {
  options: unknown;
  connection: Connection;
  freshUntil: number;
}

/** A copy to compare the next answer with, as the app may change its own object in place, at any depth. */
function snapshot(value: unknown, depth = OPTION_DEPTH): unknown {
  if (typeof value !== 'object' || value === null || depth === 0 || isSchema(value)) return value;
  if (isKeyObject(value) || isCryptoKey(value)) return value;
  const fields: Record<PropertyKey, unknown> = { ...value };
  const keys = Reflect.ownKeys(fields);
  // An instance of a class, such as a URL, may have no fields to copy.
  if (keys.length === 0 && !Array.isArray(value) && Object.getPrototypeOf(value) !== Object.prototype)
    return value;
  return Object.fromEntries(keys.map((key) => [key, snapshot(fields[key], depth - 1)]));
}

/**
 * The directory of an app whose `providers` is a function. It keeps the providers that were used last, and asks about
 * each again now and then. While an answer fails or is wrong, the last good one serves. It keeps nothing of unknown names.
 */
export function resolvedProviders({
  resolve,
  connect,
  original,
  timeoutMs,
  emit,
}: ResolverOptions): ProviderDirectory {
  const known = new Map<string, Known>();
  const resolving = new SharedWork<Connection | undefined>();

  async function ask(name: string, last: Known | undefined): Promise<Known | undefined> {
    const freshUntil = Date.now() + FRESH_MS;
    const refuse = (cause?: unknown): never => {
      const message = `The function "providers" threw, or took too long, for "${name}".`;
      throw new LanyardError('provider_unavailable', message, { cause });
    };
    const given = await within((async () => resolve(name))().catch(refuse), timeoutMs, refuse);
    if (!isObject(given)) return undefined;
    const options = snapshot(given);
    if (last && isDeepStrictEqual(last.options, options)) return { ...last, freshUntil };
    const isWithdrawn = withdrawalOf(name, () => connection);
    const connection: Connection = connect(name, given, { previous: last?.connection, isWithdrawn });
    return { options, connection, freshUntil };
  }

  async function load(name: string): Promise<Connection | undefined> {
    const last = known.get(name);
    const entry = await ask(name, last).catch((cause: unknown) => {
      const message = `The options of the provider "${name}" could not be read.`;
      const error =
        cause instanceof LanyardError ? cause : new LanyardError('invalid_config', message, { cause });
      emit({ type: 'failure', operation: 'providers', provider: name, error });
      if (!last) throw error;
      return { ...last, freshUntil: Date.now() + RETRY_MS };
    });
    known.delete(name);
    if (!entry) return undefined;
    const [oldest = ''] = known.keys();
    if (known.size >= CAPACITY) known.delete(oldest);
    known.set(name, entry);
    return entry.connection;
  }

  /**
   * Gives a function that says whether `providers` has stopped giving this client under this name. It answers from
   * the last look-up and starts a new one, so that a slow `providers` holds up no other session.
   */
  function withdrawalOf(name: string, own: () => Connection): () => boolean {
    let isWithdrawn = false;
    const look = async () => {
      const current = await directory.find(name);
      isWithdrawn = !current || !isSameClient(current, own());
    };
    return () => {
      look().catch(() => {});
      return isWithdrawn;
    };
  }

  const directory: ProviderDirectory = {
    original,
    find(name = original) {
      if (name === undefined || !PROVIDER_NAME.test(name)) return undefined;
      const entry = known.get(name);
      if (!entry || entry.freshUntil <= Date.now()) return resolving.run(name, () => load(detached(name)));
      if (known.delete(name)) known.set(entry.connection.name ?? name, entry);
      return entry.connection;
    },
    open: () => [...known.values()].map(({ connection }) => connection),
  };
  return directory;
}
