import type { Store } from '../../stores/store.js';

const INDEX = 'notices';
const SUFFIX = ':notice';

/** Longer than any watcher takes between two looks. */
export const NOTICE_MS = 10_000;

/** Tells the other processes, for a moment, that a session has ended. One look-up finds all such notices. */
export function postNotice(store: Store, id: string): Promise<unknown> {
  return store.add(id + SUFFIX, '', NOTICE_MS, [INDEX]);
}

export async function noticedIds(store: Store): Promise<string[]> {
  return (await store.find(INDEX)).map((key) => key.slice(0, -SUFFIX.length));
}
