// Starts a server, and follows a stream over Flight while it is being written.
// Run it with: node examples/live-tail.js
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Client, serve } from 'flightrec';

const data = mkdtempSync(join(tmpdir(), 'flightrec-example-'));
const server = await serve({ data, port: 0, size: '16MiB', blockSize: '1MiB' });
const client = new Client(server.url);

const writer = await client.writer('trades');
const record = (price) => writer.append(BigInt(Date.now()) * 1_000_000n, Buffer.from(price));

async function follow() {
  for await (const frame of client.read('trades', { follow: true, limit: 3 })) {
    console.log(frame.seq, Buffer.from(frame.data).toString());
  }
}

// The follower gets the history first and then the live frames, with none missed or repeated.
await record('101.5');
const following = follow();
await record('101.7');
await record('101.6');
await following;

await writer.close();
console.log(`${writer.durable} frames are on disk`);

await client.close();
await server.close();
rmSync(data, { recursive: true });
