/** What passes between a store's own threads and the thread that opened it. */
import type { MessagePort } from 'node:worker_threads';
import type { PlainError } from '../error.js';
import type { Job } from '../keeper/eraser.js';
import type { Keeper, StoreHandle } from '../keeper/keeper.js';
import type { Wait } from '../write/appender.js';

export type Method = Exclude<keyof Keeper, 'step' | 'tick'>;
export type Arguments<M extends Method> = Parameters<Keeper[M]>;
export type Result<M extends Method> =
  ReturnType<Keeper[M]> extends Job<infer T> ? T : ReturnType<Keeper[M]>;

export interface Request {
  id: number;
  method: Method;
  arguments: unknown[];
}

export interface Reply {
  id: number;
  result?: unknown;
  error?: PlainError;
}

export interface ThreadData {
  store: StoreHandle;
  diskModule: string | undefined;
  /** The keeper's thread has the port for requests. The flusher's has none. */
  port?: MessagePort;
}

/** The values of the words `KEEPER_THREAD` and `FLUSHER_THREAD`. */
export const ThreadState = { STARTING: 0, RUNNING: 1, GONE: 2 } as const;

/** The keeper and the flusher, wherever they run. */
export interface Background {
  /** Blocks until the keeper has answered. */
  call<M extends Method>(method: M, ...args: Arguments<M>): Result<M>;
  ask<M extends Method>(method: M, ...args: Arguments<M>): Promise<Result<M>>;
  wait: Wait;
  /** After `close` has been called: returns when nothing touches the mappings any more. */
  stop(): void;
}

/** Calls the keeper. A plain result comes as a job that is done at once. */
export function* invoke(keeper: Keeper, method: Method, args: unknown[]): Job<unknown> {
  const result = (keeper[method] as (...args: unknown[]) => unknown).apply(keeper, args);
  const isJob = typeof result === 'object' && result !== null && Symbol.iterator in result;
  return isJob ? yield* result as Job<unknown> : result;
}
