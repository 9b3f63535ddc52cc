import type { Socket } from 'node:net';

/** A protocol, as the server's port sees it. Sockets come paused, with nothing read from them. */
export interface Door {
  accept(socket: Socket): void;
  /** Tells the client why it is not served. The port hangs up soon after. */
  refuse(socket: Socket, reason: string): void;
  /** Refuses new requests, and resolves when the running ones have ended. */
  drain(): Promise<void>;
  /** Comes last, when the connections are gone. */
  close(): void;
}
