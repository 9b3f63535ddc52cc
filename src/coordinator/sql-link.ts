/** The coordinator's end of one SQL process. */
import { type ChildProcess, fork } from 'node:child_process';
import { constants, setPriority } from 'node:os';
import type { EncodedBatch } from '../arrow/types.js';
import type { Heads, Job, ProcessData, Reply, Request } from '../sql/messages.js';
import { FlightrecError, fromPlainError } from '../store/error.js';

/** DuckDB heeds an interrupt between chunks. A query that is still running by now never will. */
const STOP_PATIENCE_MS = 3000;

/** One job, from its head to its end. */
export class Exchange<Head> {
  #head: Head | undefined;
  /** No more than the process may send ahead. */
  readonly #batches: EncodedBatch[] = [];
  #end: { error?: FlightrecError } | undefined;
  #wake: (() => void) | undefined;

  constructor(private readonly ask: (kind: 'more' | 'stop') => void) {}

  async head(): Promise<Head> {
    while (!this.#head && !this.#end) await this.#change();
    if (this.#head) return this.#head;
    throw this.#end?.error ?? new Error('The SQL process ended a job without an answer');
  }

  async next(): Promise<EncodedBatch | undefined> {
    while (this.#batches.length === 0 && !this.#end) await this.#change();
    const batch = this.#batches.shift();
    if (!batch && this.#end?.error) throw this.#end.error;
    if (!this.#end) this.ask('more');
    return batch;
  }

  /** It takes effect here at once, however long the process needs. */
  stop(error: FlightrecError): void {
    if (!this.#end) this.ask('stop');
    if (this.#end && this.#batches.length === 0) return;
    this.#batches.length = 0;
    this.#end = { error };
    this.#wake?.();
  }

  receive({ head, batch, end }: Omit<Reply, 'id'>): void {
    if (this.#end) return;
    this.#head ??= head as Head | undefined;
    if (batch) this.#batches.push(batch);
    if (end) this.#end = { error: end.error && fromPlainError(end.error) };
    this.#wake?.();
  }

  #change(): Promise<void> {
    return new Promise((resolve) => (this.#wake = resolve));
  }
}

interface Open {
  exchange: Pick<Exchange<never>, 'receive'>;
  onEnd: () => void;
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
        const message = `The SQL process ended (${cause}). Recording goes on. Run the query again.`;
        if (this.isUsable) warn(message);
        this.end(new FlightrecError('UNAVAILABLE', message));
        resolve();
      };
      child.on('exit', (code, signal) => onGone(signal ?? `exit code ${String(code)}`));
      // A message that cannot be sent is an error too, and an exit follows that.
      child.on('error', (error) => child.pid === undefined && onGone(error.message));
    });
  }

  /** `onEnd` is called when the process is done with the job. */
  start<Kind extends Job['kind']>(
    job: Job & { kind: Kind },
    onEnd: () => void,
  ): Exchange<Heads[Kind]> {
    const id = ++this.#lastId;
    const exchange = new Exchange<Heads[Kind]>((kind) => {
      this.#send({ id, kind });
      if (kind === 'stop') this.#awaitStop(id);
    });
    this.#open.set(id, { exchange, onEnd });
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
    open.onEnd();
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
