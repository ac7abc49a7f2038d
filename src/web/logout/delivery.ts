import { Backlog } from '../../support/backlog.js';
import { digest } from '../../support/random.js';
import type { Background } from '../../support/waiting.js';
import { KIB } from '../../transport/body.js';
import { LOGOUT_TOKEN_MAX_AGE } from '../../verify/logout-token.js';
import type { Connection } from '../providers/connection.js';
import type { Directory } from '../providers/directory.js';

const MAX_HELD_LENGTH = 16 * KIB;

type Apply = (connection: Connection) => Promise<void>;

/** Brings a reported logout to its provider. If the app's resolver fails, the logout is held until it works again. */
export class LogoutDelivery {
  readonly #directory: Directory;
  readonly #held: Backlog<{ name: string | undefined; apply: Apply }>;

  constructor(directory: Directory, background: Background) {
    this.#directory = directory;
    const limits = {
      capacity: 1_000,
      patienceMs: LOGOUT_TOKEN_MAX_AGE * 1000,
      longestDelayMs: 2_000,
      background,
    };
    this.#held = new Backlog(async ({ name, apply }) => {
      const connection = await directory.find(name);
      // From here on, the provider holds what it cannot apply.
      if (connection) await apply(connection).catch(() => {});
    }, limits);
  }

  /** `report` is all that `apply` keeps of the request. Gives whether there is such a provider. */
  async deliver(name: string | undefined, report: string, apply: Apply): Promise<boolean> {
    let connection: Connection | undefined;
    try {
      connection = await this.#directory.find(name);
    } catch (error) {
      if (report.length <= MAX_HELD_LENGTH) this.#held.set(digest(`${name} ${report}`), { name, apply });
      throw error;
    }
    if (connection) await apply(connection);
    return connection !== undefined;
  }
}
