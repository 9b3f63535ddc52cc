/** The entry point of the pool that runs long, stateless work off the coordinator's thread. */
import type { MessagePort } from 'node:worker_threads';
import type { Location } from '../store/archive-location.js';
import { type PlainError, toPlainError } from '../store/error.js';
import { backup } from '../store/upkeep/backup.js';
import { verify } from '../store/upkeep/verify.js';

export type Task = { kind: 'verify' } | { kind: 'backup'; destination: string; archive: Location };

export interface TaskInput {
  task: Task;
  directory: string;
  /** Takes pairs of blocks done and blocks in all. */
  progress: MessagePort;
}

export interface TaskOutput {
  result?: unknown;
  error?: PlainError;
}

export default function run({ task, directory, progress }: TaskInput): TaskOutput {
  const options = {
    onProgress: (done: number, total: number): void => {
      progress.postMessage([done, total]);
    },
  };
  try {
    return {
      result:
        task.kind === 'verify'
          ? verify(directory, options)
          : backup(directory, task.destination, options, task.archive),
    };
  } catch (error) {
    return { error: toPlainError(error) };
  }
}
