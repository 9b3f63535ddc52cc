/**
 * DuckDB counts its tables and sorts against its memory limit, but not the values that an
 * expression makes. On Linux this process therefore watches its own size, and ends before the
 * recorder beside it runs short.
 */
import { readFileSync, writeFileSync } from 'node:fs';
import { MiB } from '../store/units.js';

/** For Node, DuckDB's code, and batches on their way. */
const ALLOWANCE_BYTES = 512 * MiB;
const CHECK_EVERY_MS = 50;

/** Pages of the ring do not count: the system takes them back when it needs them. */
function privateBytes(): number {
  const kilobytes = /^RssAnon:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'latin1'))?.[1];
  return Number(kilobytes ?? 0) * 1024;
}

/** Returns a function that says whether queries are running. */
export function guardMemory(limit: number, onExceeded: () => void): (isBusy: boolean) => void {
  if (process.platform !== 'linux') return () => undefined;
  try {
    // If the machine runs out after all, the kernel takes this process first.
    writeFileSync('/proc/self/oom_score_adj', '1000');
  } catch {
    // Some containers forbid it.
  }
  let timer: NodeJS.Timeout | undefined;
  const check = (): void => {
    if (privateBytes() > 1.25 * limit + ALLOWANCE_BYTES) onExceeded();
  };
  return (isBusy) => {
    if (isBusy) timer ??= setInterval(check, CHECK_EVERY_MS);
    else {
      clearInterval(timer);
      timer = undefined;
    }
  };
}
