import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  Worker,
} from 'node:worker_threads';
import { FlightrecError, fromPlainError } from '../error.js';
import type { StoreHandle } from '../keeper/keeper.js';
import { type Control, Signal, Word } from '../live/control.js';
import {
  type Arguments,
  type Background,
  type Method,
  type Reply,
  type Result,
  type ThreadData,
  ThreadState,
} from './messages.js';

const THREAD_WORDS = [Word.KEEPER_THREAD, Word.FLUSHER_THREAD];
/** A thread that cannot even load says so by an event, which a blocked opener would never get. */
const START_PATIENCE_MS = 60_000;

/** Starts a worker of ours. The host's flags, such as `--input-type` or a loader, stay out of it. */
export function startWorker(entry: URL, data: unknown, transferList: MessagePort[] = []): Worker {
  return new Worker(entry, { workerData: data, transferList, execArgv: [] });
}

/** The keeper and the flusher on threads of their own. They never keep the process alive. */
export class Threads implements Background {
  readonly #port: MessagePort;
  readonly #pending = new Map<number, (reply: Reply | undefined) => void>();
  readonly #startedMs = performance.now();
  #lastId = 0;

  constructor(
    store: StoreHandle,
    private readonly control: Control,
    diskModule: string | undefined,
    warn: (message: string) => void,
  ) {
    const { port1, port2 } = new MessageChannel();
    this.#port = port1.on('message', (reply: Reply) => this.#pending.get(reply.id)?.(reply));
    this.#port.unref();
    for (const word of THREAD_WORDS) {
      const port = word === Word.KEEPER_THREAD ? port2 : undefined;
      const data: ThreadData = { store, diskModule, port };
      startWorker(new URL('./thread.js', import.meta.url), data, port && [port])
        .on('message', warn)
        .on('error', (error) => this.#lose(word, error.message))
        .on('exit', () => {
          if (port) this.#abandonPending();
        })
        .unref();
    }
  }

  call<M extends Method>(method: M, ...args: Arguments<M>): Result<M> {
    const id = this.#send(method, args);
    for (;;) {
      const seen = this.control.load(Signal.REPLY);
      const isGone = this.#isGone(Word.KEEPER_THREAD);
      const reply = receiveMessageOnPort(this.#port)?.message as Reply | undefined;
      if (reply?.id === id || (!reply && isGone)) return this.#unwrap(reply) as Result<M>;
      if (reply) this.#pending.get(reply.id)?.(reply);
      else this.wait(Signal.REPLY, seen);
    }
  }

  async ask<M extends Method>(method: M, ...args: Arguments<M>): Promise<Result<M>> {
    if (this.#isGone(Word.KEEPER_THREAD)) this.#unwrap(undefined);
    const id = this.#send(method, args);
    this.#port.ref();
    const reply = await new Promise<Reply | undefined>((resolve) => this.#pending.set(id, resolve));
    this.#pending.delete(id);
    if (this.#pending.size === 0) this.#port.unref();
    return this.#unwrap(reply) as Result<M>;
  }

  readonly wait = (signal: Signal, seen: number): void => {
    this.control.wait(signal, seen, 1000);
    if (performance.now() - this.#startedMs < START_PATIENCE_MS) return;
    for (const word of THREAD_WORDS) {
      if (this.control.load(word) === ThreadState.STARTING) this.#lose(word, 'it did not start');
    }
  };

  stop(): void {
    const { control } = this;
    control.store(Word.STOPPING, 1);
    control.raise(Signal.FLUSHER);
    control.raise(Signal.KEEPER);
    for (;;) {
      const seen = control.load(Signal.REPLY);
      if (THREAD_WORDS.every((word) => this.#isGone(word))) break;
      this.wait(Signal.REPLY, seen);
    }
    this.#abandonPending();
    this.#port.close();
  }

  #send(method: Method, args: unknown[]): number {
    const id = ++this.#lastId;
    this.#port.postMessage({ id, method, arguments: args });
    return id;
  }

  #unwrap(reply: Reply | undefined): unknown {
    if (reply?.error) throw fromPlainError(reply.error);
    if (reply) return reply.result;
    throw this.control.failure() ?? new FlightrecError('UNAVAILABLE', 'The store was closed.');
  }

  #isGone(word: number): boolean {
    return this.control.load(word) === ThreadState.GONE;
  }

  #lose(word: number, cause: string): void {
    this.control.fail(new FlightrecError('INTERNAL', `A thread of the store failed: ${cause}`));
    this.control.store(word, ThreadState.GONE);
  }

  #abandonPending(): void {
    for (let received; (received = receiveMessageOnPort(this.#port));) {
      const reply = received.message as Reply;
      this.#pending.get(reply.id)?.(reply);
    }
    for (const resolve of this.#pending.values()) resolve(undefined);
  }
}
