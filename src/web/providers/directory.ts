import { isDeepStrictEqual } from 'node:util';
import { LanyardError } from '../../errors.js';
import { isObject } from '../../support/schema.js';
import { SharedWork, within } from '../../support/waiting.js';
import type { Connection, Naming } from './connection.js';
import { PROVIDER_NAME } from './named-settings.js';

const CAPACITY = 1_000;
const FRESH_MS = 5 * 60_000;
const RETRY_MS = 5_000;

/** Finds the app's providers. */
export interface Directory {
  /** The one provider of an app that has no `providers`. */
  readonly only?: Connection;
  /** The names, unless a function resolves them. */
  readonly names?: readonly string[];
  /** No name stands for the provider whose cookies, ids and addresses have none. */
  find(name: string | undefined): Connection | undefined | Promise<Connection | undefined>;
  /** Those that are in use. */
  open(): Connection[];
}

/** The name in a session cookie or a session id. */
export function nameIn(value: string): string | undefined {
  const dot = value.lastIndexOf('.');
  return dot < 0 ? undefined : value.slice(0, dot);
}

export function oneProvider(only: Connection): Directory {
  return { only, find: (name) => (name === undefined ? only : undefined), open: () => [only] };
}

export function listedProviders(connections: Connection[], original: string | undefined): Directory {
  const byName = new Map(connections.map((connection) => [connection.name, connection]));
  const names = connections.flatMap(({ name }) => name ?? []);
  return { names, find: (name = original) => byName.get(name), open: () => connections };
}

interface Resolving {
  resolve(name: string): unknown;
  connect(name: string, options: unknown, more: Naming): Connection;
  original: string | undefined;
  timeoutMs: number;
}

/** Keeps the providers that were used last, and asks about each again now and then. It keeps nothing of unknown names. */
export function resolvedProviders({ resolve, connect, original, timeoutMs }: Resolving): Directory {
  const known = new Map<string, { options: unknown; connection: Connection; freshUntil: number }>();
  const resolving = new SharedWork<Connection | undefined>();

  async function ask(name: string): Promise<unknown> {
    const refuse = (cause?: unknown): never => {
      const message = `The function "providers" threw, or took too long, for "${name}".`;
      throw new LanyardError('provider_unavailable', message, { cause });
    };
    return within((async () => resolve(name))().catch(refuse), timeoutMs, refuse);
  }

  async function load(name: string): Promise<Connection | undefined> {
    const last = known.get(name);
    let options: unknown;
    try {
      options = await ask(name);
    } catch (error) {
      if (!last) throw error;
      last.freshUntil = Date.now() + RETRY_MS;
      return last.connection;
    }
    known.delete(name);
    if (!isObject(options)) return undefined;
    // A copy, so that a change to the same object shows.
    const isSame = last && isDeepStrictEqual(last.options, { ...options });
    const connection = isSame
      ? last.connection
      : connect(name, options, { previous: last?.connection, isWithdrawn: withdrawalOf(name) });
    const [oldest = ''] = known.keys();
    if (known.size >= CAPACITY) known.delete(oldest);
    known.set(name, { options: { ...options }, connection, freshUntil: Date.now() + FRESH_MS });
    return connection;
  }

  /** Tells what was last found, and looks again without waiting: a slow resolver must not hold up other sessions. */
  function withdrawalOf(name: string): () => boolean {
    let isWithdrawn = false;
    const look = async () => {
      isWithdrawn = !(await directory.find(name));
    };
    return () => {
      look().catch(() => {});
      return isWithdrawn;
    };
  }

  const directory: Directory = {
    find(name = original) {
      if (name === undefined || !PROVIDER_NAME.test(name)) return undefined;
      const entry = known.get(name);
      if (!entry || entry.freshUntil <= Date.now()) return resolving.run(name, () => load(name));
      if (known.delete(name)) known.set(name, entry);
      return entry.connection;
    },
    open: () => [...known.values()].map(({ connection }) => connection),
  };
  return directory;
}
