import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import type { Piscina } from 'piscina';
import { FlightrecError, fromPlainError } from '../store/error.js';
import { checkKeys } from '../store/options.js';
import type { ProgressOption } from '../store/types.js';
import type { Task, TaskInput, TaskOutput } from './task-thread.js';

const MAX_THREADS = 2;
const MAX_WAITING = 8;

/** Runs `verify` and `backup` on other threads. The pool is loaded when it is first needed. */
export class TaskPool {
  #pool: Promise<Piscina<TaskInput, TaskOutput>> | undefined;

  constructor(private readonly directory: string) {}

  async run(task: Task, options: ProgressOption): Promise<unknown> {
    checkKeys(options, ['onProgress']);
    const pool = await (this.#pool ??= start());
    const { port1, port2 } = new MessageChannel();
    const report = ([done, total]: [number, number]): void => options.onProgress?.(done, total);
    port1.on('message', report);
    let output: TaskOutput;
    try {
      output = await pool.run(
        { task, directory: this.directory, progress: port2 },
        { transferList: [port2] as never },
      );
      for (let last; (last = receiveMessageOnPort(port1));)
        report(last.message as [number, number]);
    } catch (cause) {
      throw new FlightrecError(
        'UNAVAILABLE',
        `The ${task.kind} did not finish: ${(cause as Error).message}.`,
        { cause },
      );
    } finally {
      port1.close();
    }
    if (output.error) throw fromPlainError(output.error);
    return output.result;
  }

  async close(): Promise<void> {
    await (await this.#pool)?.destroy();
  }
}

async function start(): Promise<Piscina<TaskInput, TaskOutput>> {
  const { Piscina } = await import('piscina');
  return new Piscina({
    filename: new URL('./task-thread.js', import.meta.url).href,
    execArgv: [],
    minThreads: 0,
    maxThreads: MAX_THREADS,
    maxQueue: MAX_WAITING,
    idleTimeout: 1000,
  });
}
