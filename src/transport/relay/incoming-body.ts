import { Readable } from 'node:stream';

/** What moves the bytes of one answer. */
export interface Sender {
  /** Sends more, after `push` has said that there is enough. */
  resume(): void;
  abort(): void;
}

/** The body of an answer that is passed on. A transport fills it by `receive`, and then `finish` or `fail`. */
export class IncomingBody extends Readable {
  readonly #sender: Sender;
  #isFinished = false;
  #onProgress: (() => void) | undefined;
  #onBreak: (() => void) | undefined;

  constructor(sender: Sender) {
    super({ highWaterMark: 64 * 1024 });
    this.#sender = sender;
    // It may fail before anyone reads it.
    this.on('error', () => {});
  }

  /** Gives whether more is wanted now. */
  receive(chunk: Uint8Array): boolean {
    const wantsMore = !this.#isFinished && this.push(chunk);
    this.#onProgress?.();
    return wantsMore;
  }

  finish(): void {
    if (!this.#isFinished) this.push(null);
    this.#isFinished = true;
    this.#onProgress?.();
  }

  fail(error: Error): void {
    if (this.#isFinished || this.destroyed) return;
    this.destroy(error);
    this.#onBreak?.();
  }

  /** Calls `listener` if the sender breaks off, or has done so. A reader that gives up does not count. */
  onBreak(listener: () => void): void {
    if (this.errored) listener();
    else this.#onBreak = listener;
  }

  /** Ends it in good order, with what has come so far. */
  finishEarly(): void {
    this.finish();
    this.#sender.abort();
  }

  /** As on the body of a `Response`. */
  async cancel(): Promise<void> {
    this.destroy();
  }

  /** Waits for the first byte, and throws if it breaks off before. Gives all the bytes if they have come by then. */
  async begin(): Promise<Uint8Array | IncomingBody | undefined> {
    if (this.readableLength === 0 && !this.#isFinished && !this.destroyed)
      await new Promise<void>((resolve) => {
        this.#onProgress = resolve;
      });
    if (this.destroyed) throw this.errored;
    // With no size, Node 26 gives only the first chunk.
    return this.#isFinished ? (this.read(this.readableLength) ?? undefined) : this;
  }

  override _read(): void {
    if (!this.#isFinished) this.#sender.resume();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    if (!this.#isFinished) this.#sender.abort();
    this.#onProgress?.();
    done(error);
  }
}
