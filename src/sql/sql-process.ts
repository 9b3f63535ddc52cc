/**
 * The entry point of a process that runs DuckDB: one answers queries, and another changes the
 * archive. Each attaches to the store as a reader, so nothing that it does, dying included, can delay
 * a writer or change a byte of the ring.
 */
import { outOfMemory } from '../duckdb/errors.js';
import { FlightrecError, toPlainError } from '../store/error.js';
import { MiB } from '../store/units.js';
import { guardMemory } from './memory-guard.js';
import { BATCHES_AHEAD, type Job, type ProcessData, type Reply, type Request } from './messages.js';
import { NeedsSync } from './sources/tiers.js';
import { failureOf, type Outlet, Worker } from './worker.js';

/** However little queries are given, rows must be able to leave the ring. */
const LEAST_ARCHIVING_MEMORY = 512 * MiB;

class Running implements Outlet {
  readonly #controller = new AbortController();
  readonly signal = this.#controller.signal;
  /** How many more batches may be sent. */
  #credit = BATCHES_AHEAD;
  #wake: (() => void) | undefined;

  constructor(private readonly id: number) {}

  head(head: Reply['head']): void {
    send({ id: this.id, head });
  }

  async batch(batch: Reply['batch']): Promise<void> {
    while (this.#credit === 0 && !this.signal.aborted) {
      await new Promise<void>((resolve) => (this.#wake = resolve));
    }
    this.signal.throwIfAborted();
    this.#credit--;
    send({ id: this.id, batch });
  }

  obey(order: 'more' | 'stop'): void {
    if (order === 'more') this.#credit++;
    else this.#controller.abort(new FlightrecError('CANCELLED', 'The query was cancelled.'));
    this.#wake?.();
  }
}

const data = JSON.parse(process.argv[2]) as ProcessData;
const memoryLimit = Math.max(data.limits.queryMemory, data.isArchiver ? LEAST_ARCHIVING_MEMORY : 0);
const running = new Map<number, Running>();
const opening = Worker.open(data, memoryLimit);
const setBusy = guardMemory(memoryLimit, () => giveUp(outOfMemory(memoryLimit)));

function send(reply: Reply): void {
  if (process.connected) process.send?.(reply);
}

function giveUp(error: unknown): void {
  send({ id: 0, fatal: toPlainError(error, 'The SQL engine failed') });
}

async function start(id: number, job: Job): Promise<void> {
  const outlet = new Running(id);
  running.set(id, outlet);
  setBusy(true);
  const worker = await opening;
  try {
    await worker.perform(job, outlet);
    send({ id, end: {} });
  } catch (thrown) {
    const error = thrown instanceof NeedsSync ? undefined : toPlainError(failureOf(thrown));
    send({ id, end: { error, needsSync: !error } });
    if (error?.code === 'INTERNAL') await worker.checkHealth();
  }
  running.delete(id);
  setBusy(running.size > 0);
}

process.on('message', (request: Request) => {
  if ('order' in request) running.get(request.id)?.obey(request.order);
  else start(request.id, request).catch(giveUp);
});

// An orderly exit would wait for DuckDB's threads, and every job can be cut off at any point.
const die = (): boolean => process.kill(process.pid, 'SIGKILL');
process.on('disconnect', die).on('error', die);
if (!process.connected) die();
// A terminal or a service manager signals the whole group. The coordinator decides when this ends.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => undefined);
opening.catch(giveUp);
