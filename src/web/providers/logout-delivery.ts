import { LanyardError, quoted } from '../../errors.js';
import type { AppSessions } from '../../session/layer.js';
import { Backlog } from '../../support/backlog.js';
import { Limiter } from '../../support/limiter.js';
import { bytesOf, detached } from '../../support/quota.js';
import { sleepUnreferenced } from '../../support/waiting.js';
import { KIB } from '../../transport/body.js';
import { LOGOUT_TOKEN_MAX_AGE } from '../../verify/logout-token.js';
import type { Connection } from './connection.js';
import type { ProviderDirectory } from './directory.js';

const MAX_HELD_LENGTH = 16 * KIB;
const PAUSE_MS = 100;

/** What a request says about the sessions to end: a logout token, a front-channel query or a session cookie. */
interface Report {
  kind: 'token' | 'sid' | 'cookie';
  text: string;
}

/** It may be kept for minutes, so it must hold nothing of the request. It is given the report's text, and when that came. */
type Apply = (connection: Connection, text: string, receivedAt: number) => Promise<unknown>;

interface Held {
  text: string;
  receivedAt: number;
  apply: Apply;
}

/** For a logout that a provider has reported under a name that the app does not have. */
export const unknownName = (name: string | undefined) =>
  new LanyardError('invalid_token', `A logout ended nothing: the app has no provider named ${quoted(name)}.`);

/** Brings a logout to its provider. If the app's `providers` function fails, the logout is held until it works again. */
export class LogoutDelivery {
  readonly #directory: ProviderDirectory;
  readonly #appSessions: Pick<AppSessions, 'held' | 'quotas'>;
  /** One for each name and kind, so that a name that keeps failing delays no other. */
  readonly #backlogs = new Map<string, Backlog<Held>>();
  /** With `PAUSE_MS`, each kind costs a failing `providers` 100 calls a second at most. */
  readonly #lookUps = { token: new Limiter(10), sid: new Limiter(10), cookie: new Limiter(10) };

  constructor(directory: ProviderDirectory, appSessions: Pick<AppSessions, 'held' | 'quotas'>) {
    this.#directory = directory;
    this.#appSessions = appSessions;
  }

  /** Gives whether there is such a provider. If that cannot be told, it holds the logout and throws. */
  async send(name: string | undefined, report: Report, apply: Apply): Promise<boolean> {
    const connection = await this.findOrHold(name, report, apply);
    if (connection) await apply(connection, report.text, Date.now());
    return connection !== undefined;
  }

  /** The provider. If it cannot be had, this throws, and `apply` runs once it can. */
  async findOrHold(name: string | undefined, report: Report, apply: Apply): Promise<Connection | undefined> {
    try {
      return await this.#directory.find(name);
    } catch (error) {
      if (report.text.length <= MAX_HELD_LENGTH)
        this.#hold(name && detached(name), report.kind, detached(report.text), apply);
      throw error;
    }
  }

  #hold(name: string | undefined, kind: Report['kind'], text: string, apply: Apply): void {
    const key = `${kind} ${name}`;
    const backlog = this.#backlogs.get(key) ?? this.#backlogFor(key, name, kind);
    this.#backlogs.set(key, backlog);
    backlog.set(text, { text, receivedAt: Date.now(), apply }, { group: key, bytes: bytesOf(text) });
  }

  async #findOrPause(name: string | undefined): Promise<Connection | undefined> {
    try {
      return await this.#directory.find(name);
    } catch (error) {
      await sleepUnreferenced(PAUSE_MS);
      throw error;
    }
  }

  #backlogFor(key: string, name: string | undefined, kind: Report['kind']) {
    const retry = async ({ text, receivedAt, apply }: Held) => {
      const connection = await this.#lookUps[kind].run(() => this.#findOrPause(name));
      // From here on, the provider holds what it cannot apply.
      if (connection) await apply(connection, text, receivedAt).catch(() => {});
    };
    return new Backlog(retry, {
      quota: this.#appSessions.quotas.unaddressed[kind],
      patienceMs: LOGOUT_TOKEN_MAX_AGE * 1000,
      longestDelayMs: 2_000,
      background: this.#appSessions.held,
      onEmpty: () => this.#backlogs.delete(key),
    });
  }
}
