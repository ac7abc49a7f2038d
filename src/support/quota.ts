/** What one entry takes of a quota. Entries that one sender may have caused have the same `group`. */
export interface Share {
  group: string;
  bytes: number;
}

interface Entry extends Share {
  evict(): void;
}

/**
 * The entry to evict. During a flood, a real entry is most likely the first (from before it) or the last (from after
 * it), so take the middle one.
 */
const middleOf = <Item>(items: Item[]) => items[items.length >> 1];

/**
 * A limit in count and in bytes, shared by any number of owners. When it is passed, the group with the most entries
 * loses one, so a flood pushes out only its own kind.
 */
export class Quota {
  readonly #limits: { count: number; bytes: number };
  readonly #onEvict: () => void;
  readonly #groups = new Map<string, Entry[]>();
  #count = 0;
  #bytes = 0;

  constructor(limits: { count: number; bytes: number }, onEvict: () => void) {
    this.#limits = limits;
    this.#onEvict = onEvict;
  }

  /** Gives the function that frees the place. `evict` is called if another entry needs it first. */
  take(share: Share, evict: () => void): () => void {
    while (this.#count >= this.#limits.count || this.#bytes + share.bytes > this.#limits.bytes) {
      const victim = this.#victim();
      if (!victim) break;
      this.#remove(victim);
      victim.evict();
      this.#onEvict();
    }
    const entry = { ...share, evict };
    const group = this.#groups.get(entry.group) ?? [];
    this.#groups.set(entry.group, group);
    group.push(entry);
    this.#count++;
    this.#bytes += entry.bytes;
    return () => this.#remove(entry);
  }

  #victim(): Entry | undefined {
    const groups = [...this.#groups.values()];
    const most = Math.max(...groups.map(({ length }) => length));
    return middleOf(middleOf(groups.filter(({ length }) => length === most)) ?? []);
  }

  #remove(entry: Entry): void {
    const group = this.#groups.get(entry.group) ?? [];
    const index = group.indexOf(entry);
    if (index < 0) return;
    group.splice(index, 1);
    if (group.length === 0) this.#groups.delete(entry.group);
    this.#count--;
    this.#bytes -= entry.bytes;
  }
}

/** A copy to keep. A string that was cut from a request keeps all of that request's text alive. */
export function detached(text: string): string {
  return Buffer.from(text).toString();
}

/** The most that a string takes on the heap. */
export const bytesOf = (text: string) => 2 * text.length;
