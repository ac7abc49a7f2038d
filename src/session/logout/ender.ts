import { type LogoutReason, reportAs } from '../../events.js';
import { REFRESH_TIMEOUT_MS, type Tokens } from '../../provider/grants.js';
import type { Provider } from '../../provider/provider.js';
import { revoke } from '../../provider/revocation.js';
import { type Background, within } from '../../support/waiting.js';
import type { IdToken } from '../../tokens/tokens.js';
import type { SessionRecord } from '../records/format.js';
import type { Records, Stored } from '../records/records.js';
import type { Storage } from '../records/storage.js';

/** How long a logout waits for the provider. After that, the revocation goes on without it. */
export const LOGOUT_WAIT_MS = 2_000;

/** Longer than a refresh can take. */
const REPLACED_MS = 2 * REFRESH_TIMEOUT_MS;

type Revocable = Partial<Pick<Tokens, 'refreshToken' | 'access'>>;

export interface Ended {
  idToken: IdToken;
  /** Settles soon, and never rejects. */
  revoked: Promise<void>;
}

/** Ends sessions: the record goes first, and nothing at the provider can undo or block that. */
export class SessionEnder {
  readonly #provider: Provider;
  readonly #storage: Storage;
  readonly #records: Records;
  readonly #background: Background;
  readonly #revokes: boolean;

  constructor(
    provider: Provider,
    storage: Storage,
    records: Records,
    background: Background,
    revokes: boolean,
  ) {
    this.#provider = provider;
    this.#storage = storage;
    this.#records = records;
    this.#background = background;
    this.#revokes = revokes;
  }

  async endMany(
    ids: string[],
    reason: LogoutReason,
    { only, revoke = true }: { only?: (record: SessionRecord) => boolean; revoke?: boolean },
  ): Promise<void> {
    const end = async (id: string) => {
      const stored = await this.#records.read(id);
      if (stored && only && !only(stored.record)) return;
      const record = await this.#remove(id, reason);
      if (record && revoke) this.revoke(record);
    };
    await Promise.all(ids.map(end));
  }

  async end(id: string, reason: LogoutReason): Promise<Ended | undefined> {
    // In an outage this fails first. A delete that a driver queued would land later, with nobody there to revoke.
    await this.#records.read(id);
    const record = await this.#remove(id, reason);
    return record && { idToken: record.idToken, revoked: this.revoke(record) };
  }

  /** Ends this version of a record, and no later one. Its grant is dead, so there is nothing to revoke. */
  async endDead(stored: Stored): Promise<boolean> {
    return (await this.#remove(stored.id, 'grant_ended', stored)) !== undefined;
  }

  /** Some providers give a user's sign-ins one grant, and revoking the old tokens would kill the new ones too. */
  async endReplaced(id: string, newSub: string): Promise<void> {
    const { store, keys } = this.#storage;
    const isSameUser = (await this.#records.read(id))?.record.signIn.sub === newSub;
    if (isSameUser) await store.add(keys.of('replaced', id), '1', REPLACED_MS);
    const record = await this.#remove(id, 'replaced');
    if (record && !isSameUser) this.revoke(record);
  }

  /** For tokens that a refresh brought after their session had ended. */
  async revokeLate(id: string, tokens: Revocable): Promise<void> {
    const { store, keys } = this.#storage;
    if (!(await store.get(keys.of('replaced', id)).catch(() => undefined))) this.revoke(tokens);
  }

  revoke({ refreshToken, access }: Revocable): Promise<void> {
    if (!this.#revokes) return Promise.resolve();
    const token = refreshToken ?? access?.token;
    const send = async () => {
      const { revocation_endpoint } = await this.#provider.discovery.metadata();
      if (token && revocation_endpoint) await revoke(this.#provider, token.reveal(), token.kind);
    };
    const sending = send().catch(reportAs(this.#provider.emit, 'revocation'));
    return within(this.#background.track(sending), LOGOUT_WAIT_MS, () => {});
  }

  async #remove(id: string, reason: LogoutReason, only?: Stored): Promise<SessionRecord | undefined> {
    const record = await this.#records.remove(id, only);
    if (record) this.#provider.emit({ type: 'logout', sessionId: id, sub: record.signIn.sub, reason });
    return record;
  }
}
