/** What passes between the coordinator and a shard, beside the frames in their queue. */
import type { MessagePort } from 'node:worker_threads';
import type { PlainError } from '../store/error.js';
import type { LiveHandle } from '../store/live/live-table.js';
import type { RingHandle } from '../store/ring.js';
import type { Lease } from '../store/write/appender.js';

export interface ShardData {
  ring: RingHandle;
  live: LiveHandle;
  queue: SharedArrayBuffer;
  port: MessagePort;
}

/** Sent on the port. A marker in the queue gives each its place among the frames. */
export type Command =
  | { kind: 'open'; lease: Lease; metadataJson: string }
  | { kind: 'close' }
  | { kind: 'leave block' }
  /** A frame too large for the queue. */
  | { kind: 'frame'; time: bigint; data: Uint8Array; flags: number; aux: bigint };

/** Sent before the record that caused it counts as done. The writer's later frames are dropped. */
export interface Failure {
  writerId: number;
  error: PlainError;
  /** The `seq` that the writer had reached. */
  nextSeq: number;
}
