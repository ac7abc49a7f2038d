import { setTimeout as sleep } from 'node:timers/promises';

/** Both servers announce their port before they can serve. */
export async function untilOk(url) {
  const deadline = Date.now() + 120_000;
  while (Date.now() < deadline) {
    const response = await fetch(url).catch(() => undefined);
    await response?.body?.cancel();
    if (response?.ok) return;
    await sleep(100);
  }
  throw new Error(`${url} did not become ready.`);
}
