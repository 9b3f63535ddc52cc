/** Runs every Flight call: starts its handler, gives its failure a status, and stops it at close. */
import type { Server } from '@grpc/grpc-js';
import { FlightrecError, toFlightrecError } from '../store/error.js';
import { Call, type GrpcCall } from './call.js';
import { type CallName, methodOf, orSerialized } from './protocol.js';

/** Resolves when its last response is queued. It must end soon after `call.signal` aborts. */
export type Handler<Name extends CallName> = (call: Call<Name>) => Promise<void>;

export type ErrorListener = (error: FlightrecError, call: string) => void;

export class Dispatcher {
  readonly #server: Server;
  readonly #onError: ErrorListener | undefined;
  readonly #running = new Map<Pick<Call, 'abort'>, Promise<void>>();
  #closing: FlightrecError | undefined;

  constructor(server: Server, onError?: ErrorListener) {
    this.#server = server;
    this.#onError = onError;
  }

  handle<Name extends CallName>(name: Name, handler: Handler<Name>): void {
    const { path, requestStream, responseSerialize } = methodOf(name);
    const start = (grpcCall: GrpcCall): void => {
      const call = new Call(name, grpcCall);
      const done = this.#run(call, handler).finally(() => this.#running.delete(call));
      this.#running.set(call, done);
    };
    // On the wire a unary response is a stream of one, so two kinds of call cover them all.
    this.#server.register(
      path,
      start as never,
      orSerialized(responseSerialize),
      (bytes: Buffer) => bytes,
      requestStream ? 'bidi' : 'serverStream',
    );
  }

  /** Ends every call with UNAVAILABLE, and resolves when their handlers have cleaned up. */
  async close(): Promise<void> {
    this.#closing = new FlightrecError('UNAVAILABLE', 'The server is shutting down. Try again.');
    for (const call of this.#running.keys()) call.abort(this.#closing);
    await Promise.all(this.#running.values());
  }

  async #run<Name extends CallName>(call: Call<Name>, handler: Handler<Name>): Promise<void> {
    try {
      if (this.#closing) throw this.#closing;
      await handler(call);
      call.end();
    } catch (thrown) {
      let error = toFlightrecError(thrown);
      // The coordinator says only that it was told to stop. The signal knows why.
      if (error.code === 'CANCELLED' && call.signal.aborted) {
        error = call.signal.reason as FlightrecError;
      }
      call.end(error);
      if (error.code === 'INTERNAL') this.#onError?.(error, call.name);
    }
  }
}
