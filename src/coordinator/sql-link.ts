/** The coordinator's end of one SQL process. */
import { type ChildProcess, fork } from 'node:child_process';
import { constants, setPriority } from 'node:os';
import type { Heads, Job, ProcessData, Reply, Request } from '../sql/messages.js';
import { FlightrecError, fromPlainError } from '../store/error.js';
import { Exchange } from './sql-exchange.js';

/** DuckDB heeds an interrupt between chunks. A query that is still running by now never will. */
const STOP_PATIENCE_MS = 3000;

interface Open {
  exchange: Pick<Exchange<never>, 'receive'>;
  stopTimer?: NodeJS.Timeout;
  isStuck?: boolean;
}

export class SqlLink {
  /** False once new jobs need another process. */
  isUsable = true;
  readonly exited: Promise<void>;
  readonly #child: ChildProcess;
  readonly #open = new Map<number, Open>();
  #lastId = 0;

  constructor(data: ProcessData, warn: (message: string) => void) {
    const child = (this.#child = fork(
      new URL('../sql/sql-process.js', import.meta.url),
      [JSON.stringify(data)],
      {
        execArgv: [],
        // Each running query takes one of these threads.
        env: { ...process.env, UV_THREADPOOL_SIZE: String(data.limits.maxQueries + 4) },
        serialization: 'advanced',
        stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
      },
    ));
    lowerPriority(child);
    child.on('message', (reply: Reply) => this.#receive(reply));
    this.exited = new Promise((resolve) => {
      const onGone = (cause: string): void => {
        const whose = data.isArchiver ? "archive's" : 'SQL';
        const message = `The ${whose} process ended (${cause}). Recording goes on. Try again.`;
        if (this.isUsable) warn(message);
        this.end(new FlightrecError('UNAVAILABLE', message));
        resolve();
      };
      child.on('exit', (code, signal) => onGone(signal ?? `exit code ${String(code)}`));
      // A message that cannot be sent is an error too, and an exit follows that.
      child.on('error', (error) => child.pid === undefined && onGone(error.message));
    });
  }

  start<Kind extends Job['kind']>(job: Job & { kind: Kind }): Exchange<Heads[Kind]> {
    const id = ++this.#lastId;
    const exchange = new Exchange<Heads[Kind]>((order) => {
      this.#send({ id, order });
      if (order === 'stop') this.#awaitStop(id);
    });
    this.#open.set(id, { exchange });
    this.#keepAlive();
    this.#send({ ...job, id });
    return exchange;
  }

  /** Kills the process, and fails its jobs. */
  end({ code, message }: FlightrecError): void {
    this.isUsable = false;
    for (const id of [...this.#open.keys()])
      this.#finish({ id, end: { error: { code, message } } });
    this.#child.ref();
    this.#child.kill('SIGKILL');
  }

  #send(request: Request): void {
    if (this.#child.connected) this.#child.send(request);
  }

  #receive(reply: Reply): void {
    if (reply.fatal) this.end(fromPlainError(reply.fatal));
    else if (!reply.end) this.#open.get(reply.id)?.exchange.receive(reply);
    else {
      this.#finish(reply);
      this.#endIfOnlyStuck();
    }
  }

  #finish(reply: Reply): void {
    const open = this.#open.get(reply.id);
    if (!open) return;
    this.#open.delete(reply.id);
    clearTimeout(open.stopTimer);
    open.exchange.receive(reply);
    this.#keepAlive();
  }

  /** A stuck query can be ended only with its process, which first finishes its other jobs. */
  #awaitStop(id: number): void {
    const open = this.#open.get(id);
    if (!open) return;
    open.stopTimer = setTimeout(() => {
      open.isStuck = true;
      this.isUsable = false;
      this.#endIfOnlyStuck();
    }, STOP_PATIENCE_MS);
  }

  #endIfOnlyStuck(): void {
    if (this.isUsable || [...this.#open.values()].some(({ isStuck }) => !isStuck)) return;
    this.end(new FlightrecError('CANCELLED', 'The query was cancelled.'));
  }

  /** An idle process does not keep its parent from exiting, and goes with it. */
  #keepAlive(): void {
    for (const handle of [this.#child, this.#child.channel]) {
      if (this.#open.size > 0) handle?.ref();
      else handle?.unref();
    }
  }
}

/** On Linux a priority is a thread's own. Set this early, it passes to the threads yet to come. */
function lowerPriority({ pid }: ChildProcess): void {
  try {
    if (pid !== undefined) setPriority(pid, constants.priority.PRIORITY_BELOW_NORMAL);
  } catch {
    // The process has gone, or is lower already.
  }
}
