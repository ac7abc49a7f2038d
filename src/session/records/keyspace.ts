import { digest } from '../../support/random.js';

type Kind =
  | 'sub'
  | 'sid'
  | 'lease'
  | 'pause'
  | 'backoff'
  | 'ended'
  | 'health'
  | 'replaced'
  | 'callback'
  | 'logout-sid'
  | 'logout-sub'
  | 'logout-token'
  | 'attempt'
  | 'url';

/** Names things in the store. No name depends on `secret`, so rotating it moves nothing. */
export class Keyspace {
  readonly #scope: string;
  readonly #sessions: string;

  constructor(issuer: string, clientId: string) {
    this.#scope = digest(JSON.stringify([issuer, clientId])).slice(0, 12);
    this.#sessions = `${this.#scope}:session:`;
  }

  /** A session's public id. The cookie cannot be found from it. */
  sessionId(cookie: string): string {
    return digest(`${this.#scope}:${cookie}`);
  }

  session(id: string): string {
    // `join` gives one flat string. `+` gives a pair, which is slower to compare at every read.
    return [this.#sessions, id].join('');
  }

  idOf(sessionKey: string): string {
    return sessionKey.slice(this.#sessions.length);
  }

  /** The key of an index or a marker, or the sealing context of a value that the browser carries. */
  of(kind: Kind, subject: string): string {
    return [this.#scope, kind, digest(JSON.stringify([this.#scope, kind, subject]))].join(':');
  }
}
