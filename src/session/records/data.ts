import { isDeepStrictEqual } from 'node:util';
import { LanyardError } from '../../errors.js';
import { type Emit, onceEach, type WarnOnce } from '../../events.js';
import { STORE_TIMEOUT_MS } from '../../stores/store.js';
import { copyOf } from '../../support/frozen.js';
import { badOption } from '../../support/options.js';
import { randomId } from '../../support/random.js';
import { isObject, type Schema, validate } from '../../support/schema.js';
import { within } from '../../support/waiting.js';
import { KIB } from '../../transport/body.js';
import type { SessionRecord } from './format.js';
import type { Records } from './records.js';
import { bytesOf, UnknownFields, withoutLargestUnknown } from './unknown-fields.js';

const MAX_BYTES = 16 * KIB;
const REMEMBERED_WRITERS = 16;

export const NO_DATA = Object.freeze({});

const UNFIT = 'A session\'s stored data does not fit "data", so it reads as {}, and an update replaces it.';
const NOT_INHERITED =
  'A session\'s data was dropped at a new sign-in, as together with what onLogin set it does not fit "data" or 16 KiB.';

const refuse = (problem: string) => new LanyardError('invalid_data', `The session's data ${problem}.`);

function toJson(value: unknown): string | undefined {
  try {
    return isObject(value) ? JSON.stringify(value) : undefined;
  } catch {
    return undefined;
  }
}

/** The app's own JSON in its sessions: the option `data`. */
export class SessionData {
  readonly #schema: Schema<object> | undefined;
  readonly #warnOnce: WarnOnce;
  readonly #writer = randomId().slice(0, 8);
  /**
   * The last queued update of each session. Updates in one process run one after another, as they would only conflict
   * with each other.
   */
  readonly #queues = new Map<string, Promise<unknown>>();
  #writes = 0;

  constructor(schema: Schema<object> | undefined, emit: Emit) {
    this.#warnOnce = onceEach(emit);
    this.#schema = schema;
  }

  get isOn(): boolean {
    return this.#schema !== undefined;
  }

  /** The schema's output. `{}` stands in for data that is absent or no longer fits, so nobody is signed out for it. */
  async read(stored: unknown): Promise<object> {
    const schema = this.#schema;
    if (!schema) return NO_DATA;
    const empty = () => validate(schema, {}, () => badOption('data', 'must accept {}'));
    const unfit = () => {
      this.#warnOnce('unreadable_data', UNFIT);
      return empty();
    };
    return copyOf(
      await (stored === undefined ? empty() : validate(schema, structuredClone(stored), refuse).catch(unfit)),
    );
  }

  /** Gives the JSON to store. That is what must fit, since it is what will be read. */
  async check(value: unknown): Promise<unknown> {
    if (!this.#schema) throw badOption('data', 'is missing: give a schema for what the session keeps');
    const json = toJson(value);
    if (json === undefined) throw refuse('must be an object that JSON can hold');
    if (Buffer.byteLength(json) > MAX_BYTES) throw refuse('is larger than 16 KiB');
    await validate(this.#schema, JSON.parse(json), (problems) =>
      refuse(`does not fit the schema at ${problems}`),
    );
    return JSON.parse(json);
  }

  /** For a sign-in: what `onLogin` has set, laid over what the same user's last session had. */
  async merge(inherited: unknown, given: object | undefined): Promise<unknown> {
    if (!given) return inherited;
    const alone = await this.check(given);
    if (!isObject(inherited)) return alone;
    return this.#checkMakingRoom(JSON.parse(JSON.stringify({ ...inherited, ...given }))).catch(() => {
      this.#warnOnce('unreadable_data', NOT_INHERITED);
      return alone;
    });
  }

  /** Like `check`, but fields that the schema does not know give way if there is no room. */
  async #checkMakingRoom(json: unknown): Promise<unknown> {
    if (bytesOf(json) <= MAX_BYTES) return this.check(json);
    const seen = await this.read(json);
    const smaller = withoutLargestUnknown(json, seen, bytesOf(json) - MAX_BYTES);
    // A schema may read a field that its output lacks.
    return this.check(isDeepStrictEqual(await this.read(smaller), seen) ? smaller : json);
  }

  /**
   * Fields that the schema does not know may be a newer deploy's. They stay, unless they would alter what is read, or
   * there is no room.
   */
  async #changed(stored: unknown, change: (data: object) => unknown): Promise<unknown> {
    const seen = await this.read(stored);
    const unknownFields = new UnknownFields(stored, seen);
    const next = await change(seen);
    const json = await this.check(next);
    const whole = unknownFields.addTo(json, next);
    if (isDeepStrictEqual(whole, json)) return json;
    if (!isDeepStrictEqual(await this.read(whole), await this.read(json))) return json;
    return this.#checkMakingRoom(whole).catch(() => json);
  }

  /** Gives the record as it then stands, or `undefined` if the session has ended. */
  update(
    records: Records,
    id: string,
    change: (data: object) => unknown,
  ): Promise<SessionRecord | undefined> {
    const write = `${this.#writer}.${this.#writes++}`;
    const apply = async (record: SessionRecord) => {
      // A driver may send a write twice. `records.update` recognises that only until another write follows, so the
      // record also lists the recent writes.
      if (record.dataWrites?.includes(write) || record.withheldAt !== undefined) return undefined;
      const others = record.dataWrites?.filter((each) => !each.startsWith(this.#writer)) ?? [];
      const data = await this.#changed(record.data, change);
      return { ...record, data, dataWrites: [write, ...others].slice(0, REMEMBERED_WRITERS) };
    };
    const ahead = this.#queues.get(id);
    const ready = ahead ? within(ahead, STORE_TIMEOUT_MS, () => {}) : Promise.resolve();
    const updating = ready.then(() => records.update(id, apply, { givesWay: true }));
    const done: Promise<unknown> = updating
      .catch(() => {})
      .then(() => this.#queues.get(id) === done && this.#queues.delete(id));
    this.#queues.set(id, done);
    return updating;
  }
}
