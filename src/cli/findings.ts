import { LanyardError } from '../errors.js';
import { describeError } from '../log.js';

export type Finding = [level: 'ok' | 'note' | 'PROBLEM', text: string];

/** The provider's text must not be able to drive the terminal. */
const harmless = (text: string) => text.replace(/\p{C}/gu, ' ');

/** A `LanyardError` from the check is a problem that it has found. */
export function findingsFrom(check: () => Finding[] | Promise<Finding[]>): Promise<Finding[]> {
  return (async () => check())().catch((error: unknown): Finding[] => {
    if (error instanceof LanyardError) return [['PROBLEM', describeError(error)]];
    throw error;
  });
}

/** Collects what the doctor finds, and prints each line as it comes unless the report is to be JSON. */
export class Findings {
  readonly all: { level: Finding[0]; topic: string; text: string }[] = [];
  readonly #prints: boolean;

  constructor(prints: boolean) {
    this.#prints = prints;
  }

  get problems(): number {
    return this.all.filter(({ level }) => level === 'PROBLEM').length;
  }

  /** Gives whether the check found no problem. */
  async run(topic: string, check: () => Finding[] | Promise<Finding[]>): Promise<boolean> {
    const found = await findingsFrom(check);
    for (const [level, text] of found) {
      this.all.push({ level, topic, text: harmless(text) });
      if (this.#prints) console.log(`${level.padEnd(8)}${topic}: ${harmless(text)}`);
    }
    return found.every(([level]) => level !== 'PROBLEM');
  }
}
