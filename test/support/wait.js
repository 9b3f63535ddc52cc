import { setTimeout } from 'node:timers/promises';

/** Resolves to the first truthy result of `condition`, which may be asynchronous. */
export async function until(condition, timeoutMs = 60_000) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    const result = await condition();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`Still false after ${timeoutMs} ms: ${condition}`);
    await setTimeout(5);
  }
}
