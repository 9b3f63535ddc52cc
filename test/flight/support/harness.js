/** A real server on loopback, and a plain gRPC client that can say anything to it. */
import { join } from 'node:path';
import { Client as GrpcClient, credentials, Metadata, status } from '@grpc/grpc-js';
import { Coordinator } from '#dist/coordinator/coordinator.js';
import { Client } from '#dist/flight/client.js';
import { methodOf, orSerialized } from '#dist/flight/protocol.js';
import { openDoors } from '#dist/server/doors.js';
import { tempDirectory } from '../../support/temp.js';
import { schema } from './ipc.js';
import { SqlClient } from './sql-client.js';

export const HOST = '127.0.0.1';
const STORE = { size: '16MiB', blockSize: '256KiB', maxShards: 1 };

function toMetadata(headers) {
  const metadata = new Metadata();
  for (const [key, value] of Object.entries(headers)) metadata.set(key, value);
  return metadata;
}

function toBytes(body) {
  if (Buffer.isBuffer(body)) return body;
  return Buffer.from(typeof body === 'string' ? body : JSON.stringify(body));
}

/** Resolves, when the call has ended, to its code by name, its message and its responses. */
export async function outcomeOf(call, responses = []) {
  const ended = new Promise((resolve) => call.once('status', resolve));
  let headers = {};
  call.once('metadata', (sent) => (headers = sent.getMap()));
  call.on('error', () => {}).on('data', (response) => responses.push(response));
  await new Promise((resolve) => call.once('end', resolve));
  const { code, details, metadata } = await ended;
  return { code: status[code], message: details, headers, trailers: metadata.getMap(), responses };
}

export class RawClient {
  constructor(t, port, options = {}) {
    this.grpc = new GrpcClient(`${HOST}:${port}`, credentials.createInsecure(), {
      'grpc.use_local_subchannel_pool': 1,
      ...options,
    });
    t.teardown(() => this.grpc.close());
  }

  /** A request that is a Buffer goes out as it is. */
  start(name, request, headers = {}) {
    const { path, requestStream, requestSerialize, responseDeserialize } = methodOf(name);
    const method = [path, orSerialized(requestSerialize), responseDeserialize];
    const call = requestStream
      ? this.grpc.makeBidiStreamRequest(...method, toMetadata(headers))
      : this.grpc.makeServerStreamRequest(...method, request, toMetadata(headers));
    return call.on('error', () => {});
  }

  call(name, request, headers) {
    return outcomeOf(this.start(name, request, headers));
  }

  /** A whole call of many requests. */
  send(name, requests, headers) {
    const call = this.start(name, undefined, headers);
    for (const request of requests) call.write(request);
    return outcomeOf(call.end());
  }

  get(ticket, headers) {
    return this.call('DoGet', { ticket: toBytes(ticket) }, headers);
  }

  /** Adds `result`, the parsed JSON, to the outcome. */
  async action(type, body = '', headers = {}) {
    const outcome = await this.call('DoAction', { type, body: toBytes(body) }, headers);
    return { ...outcome, result: outcome.responses[0] && JSON.parse(outcome.responses[0].body) };
  }

  /** Starts a DoPut. `acks` fills as they arrive, and `opened` gives the response headers. */
  openPut(path, first = schema(), headers = {}) {
    const call = this.start('DoPut', undefined, headers);
    call.write({ flight_descriptor: { type: 'PATH', path: [path].flat() }, ...first });
    const acks = [];
    call.on('data', (result) => acks.push(JSON.parse(result.app_metadata)));
    const opened = new Promise((resolve) =>
      call.once('metadata', (sent) => resolve(sent.getMap())),
    );
    const ended = outcomeOf(call).then((outcome) => ({ ...outcome, acks }));
    return { call, acks, opened, ended };
  }

  /** A whole DoPut, of which the first message is the schema. */
  put(path, [first, ...rest], headers) {
    const { call, ended } = this.openPut(path, first, headers);
    for (const message of rest) call.write(message);
    call.end();
    return ended;
  }
}

export async function startServer(t, { store, seams = {}, ...options } = {}) {
  const directory = tempDirectory(t);
  const backupDirectory = join(directory, 'backups');
  const coordinator = await Coordinator.openWith(seams, join(directory, 'data'), {
    ...STORE,
    ...store,
  });
  t.teardown(() => coordinator.close());
  const server = await openDoors(coordinator, {
    host: HOST,
    port: 0,
    backupDirectory,
    ...options,
  });
  t.teardown(() => server.close());
  const url = `grpc://${HOST}:${server.port}`;
  const client = new Client(url);
  t.teardown(() => client.close());
  const raw = new RawClient(t, server.port);
  const sql = new SqlClient(raw);
  return { directory, backupDirectory, coordinator, server, url, client, raw, sql };
}

/** One server for a whole file of tests. The object that it returns is filled before they run. */
export function shareServer(test, options) {
  const shared = {};
  const teardowns = [];
  test.serial.before(async () => {
    const owner = { teardown: (step) => teardowns.unshift(step) };
    Object.assign(shared, await startServer(owner, options));
  });
  test.after.always(async () => {
    for (const step of teardowns) await step();
  });
  return shared;
}

export async function collect(iterable) {
  const items = [];
  for await (const item of iterable) items.push(item);
  return items;
}

/** The payloads of a stream, as text. */
export async function stored(recorder, stream, options) {
  const frames = await collect(recorder.read(stream, options));
  return frames.map(({ data }) => Buffer.from(data).toString());
}

/** Writes one segment of [time, data, flags] rows. */
export async function record(recorder, stream, rows, options) {
  const writer = await recorder.writer(stream, options);
  await writer.appendBatch({
    time: rows.map(([time]) => BigInt(time)),
    data: rows.map(([, data]) => Buffer.from(data)),
    flags: rows.map(([, , flags = 0]) => flags),
  });
  await writer.close();
}

/** `count` rows of `bytes` each, at the times 0, 1, 2 … */
export function bulk(count, bytes) {
  return Array.from({ length: count }, (_, row) => [row, Buffer.alloc(bytes, row)]);
}
