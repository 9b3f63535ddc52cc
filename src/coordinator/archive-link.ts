/** The coordinator's end of the process that changes the archive. It runs only while there is work. */
import type { ProcessData, Task, Tasks } from '../sql/messages.js';
import { FlightrecError } from '../store/error.js';
import { SqlProcesses } from './sql-processes.js';

const IDLE_MS = 60_000;

export class ArchiveLink {
  readonly #processes: SqlProcesses;
  #jobs = 0;
  #idleTimer: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(data: ProcessData, warn: (message: string) => void) {
    this.#processes = new SqlProcesses({ ...data, isArchiver: true }, warn);
  }

  /**
   * It settles only once the process is done with the job, also after `signal`, so the table's next
   * job never runs beside it. A job that has committed by then counts as done.
   */
  async run<Name extends keyof Tasks>(
    name: Name,
    args: Tasks[Name][0],
    signal?: AbortSignal,
  ): Promise<Tasks[Name][1]> {
    if (this.#isClosed) throw closed();
    if (signal?.aborted) throw reasonOf(signal);
    clearTimeout(this.#idleTimer);
    const exchange = this.#processes.start({ kind: 'task', task: { name, args } as Task });
    const stop = (): void => exchange.askToStop();
    signal?.addEventListener('abort', stop);
    this.#jobs++;
    try {
      await exchange.finished;
      return await exchange.head();
    } catch (error) {
      throw signal?.aborted ? reasonOf(signal) : error;
    } finally {
      signal?.removeEventListener('abort', stop);
      if (--this.#jobs === 0) {
        this.#idleTimer = setTimeout(() => void this.#processes.end(closed()), IDLE_MS).unref();
      }
    }
  }

  async close(): Promise<void> {
    this.#isClosed = true;
    await this.#processes.end(closed());
    clearTimeout(this.#idleTimer);
  }
}

function closed(): FlightrecError {
  return new FlightrecError('UNAVAILABLE', 'The store was closed before the archive was done.');
}

function reasonOf({ reason }: AbortSignal): FlightrecError {
  return reason instanceof FlightrecError
    ? reason
    : new FlightrecError('CANCELLED', 'It was cancelled.');
}
