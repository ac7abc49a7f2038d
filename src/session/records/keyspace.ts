import { digest, isId, randomId } from '../../support/random.js';

type Kind =
  | 'sub'
  | 'sid'
  | 'lease'
  | 'pause'
  | 'backoff'
  | 'ended'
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
  readonly #prefix: string;

  /** A provider's `name` begins its cookies and session ids, so that either tells where to look. */
  constructor(issuer: string, clientId: string, name?: string) {
    // A resolver may take any spelling of a name, and none may hide a session from a logout.
    this.#scope = digest(
      JSON.stringify(name ? [issuer, clientId, name.toLowerCase()] : [issuer, clientId]),
    ).slice(0, 12);
    this.#sessions = `${this.#scope}:session:`;
    this.#prefix = name ? `${name}.` : '';
  }

  newCookie(): string {
    return this.#prefix + randomId();
  }

  /** Whether a cookie or a session id has the shape of ours. */
  isOurs(value: unknown): value is string {
    return (
      typeof value === 'string' && value.startsWith(this.#prefix) && isId(value.slice(this.#prefix.length))
    );
  }

  /** A session's public id. The cookie cannot be found from it. */
  sessionId(cookie: string): string {
    return this.#prefix + digest(`${this.#scope}:${cookie}`);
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
