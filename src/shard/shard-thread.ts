/** A shard: the thread that owns some streams' appenders, and feeds them from its queue. */
import { receiveMessageOnPort, workerData } from 'node:worker_threads';
import { toPlainError } from '../store/error.js';
import { LiveTable } from '../store/live/live-table.js';
import { Ring } from '../store/ring.js';
import { Appender, type Wait } from '../store/write/appender.js';
import type { Command, Failure, ShardData } from './messages.js';
import { Consumer, Kind } from './queue.js';

const data = workerData as ShardData;
const ring = new Ring(data.ring);
const live = new LiveTable(data.live);
const queue = new Consumer(data.queue);
const appenders = new Map<number, Appender>();

const wait: Wait = (signal, seen) => {
  queue.announce();
  live.control.wait(signal, seen);
};

function obey(writerId: number, command: Command): void {
  if (command.kind === 'open') {
    appenders.set(writerId, new Appender(ring, live, wait, command.lease, command.metadataJson));
  } else if (command.kind === 'close') appenders.delete(writerId);
  else if (command.kind === 'leave block') appenders.get(writerId)?.leaveBlock();
  else appenders.get(writerId)?.append(command.time, command.data, command.flags, command.aux);
}

for (;;) {
  queue.waitForRecord();
  const { kind, writerId } = queue;
  const appender = appenders.get(writerId);
  try {
    if (kind === Kind.FRAME) appender?.append(queue.time, queue.data, queue.flags, queue.aux);
    else if (kind === Kind.BATCH) appender?.appendBatch(queue.takeColumns());
    else if (kind === Kind.COMMAND)
      obey(writerId, receiveMessageOnPort(data.port)?.message as Command);
  } catch (cause) {
    const error = toPlainError(cause);
    // An error that the store did not mean leaves the block in doubt. The shard's end mends that.
    if (!appender || error.code === 'INTERNAL') throw cause;
    appenders.delete(writerId);
    data.port.postMessage({ writerId, error, nextSeq: appender.nextSeq } satisfies Failure);
    queue.countFailure();
  }
  queue.advance();
}
