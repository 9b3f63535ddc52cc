/** A grpc-js server that does no work: it discards uploads, and sends one message over and over. */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { Server, ServerCredentials } from '@grpc/grpc-js';
import { tuneHeap } from '#dist/cli/heap.js';
import { createGrpcServer } from '#dist/flight/grpc-server.js';
import { READ_ENCODER } from '#dist/arrow/ipc/frame-encoder.js';
import { methodOf, orSerialized } from '#dist/flight/protocol.js';

const [kind, ...numbers] = process.argv.slice(2);
const [rows, frameBytes, count] = numbers.map(Number);
const LIMIT = 64 * 1024 * 1024;

const longs = new BigInt64Array(rows);
const offsets = Int32Array.from({ length: rows + 1 }, (_, row) => row * frameBytes);
const columns = [
  longs,
  longs,
  new Uint32Array(rows),
  longs,
  offsets,
  randomBytes(rows * frameBytes),
];
const message = READ_ENCODER.batch(rows, columns, undefined, Buffer.allocUnsafe);

tuneHeap();
const server =
  kind === 'tuned'
    ? createGrpcServer(LIMIT)
    : new Server({ 'grpc.max_receive_message_length': LIMIT });
const [DoPut, DoGet] = [methodOf('DoPut'), methodOf('DoGet')];
server.addService(
  {
    DoPut: { ...DoPut, requestDeserialize: (bytes) => bytes },
    DoGet: { ...DoGet, responseSerialize: orSerialized(DoGet.responseSerialize) },
  },
  {
    DoPut: (call) => call.on('end', () => call.end()).resume(),
    async DoGet(call) {
      call.write({ data_header: READ_ENCODER.schemaHeader() });
      for (let sent = 0; sent < count; sent++) if (!call.write(message)) await once(call, 'drain');
      call.end();
    },
  },
);
server.bindAsync('127.0.0.1:0', ServerCredentials.createInsecure(), (_, port) => console.log(port));
