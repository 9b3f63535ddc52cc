// Records a minute of a pretend camera in this process, and replays a moment from a key frame.
// Run it with: node examples/embedded.js
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Store } from 'flightrec';

const SECOND = 1_000_000_000n;
const KEY_FRAME = 1;

const folder = mkdtempSync(join(tmpdir(), 'flightrec-example-'));
const store = Store.open(folder, { size: '16MiB', blockSize: '1MiB' });

const writer = store.writer('door', { metadata: { codec: 'text' } });
for (let second = 0; second < 60; second++) {
  const flags = second % 10 === 0 ? KEY_FRAME : 0;
  writer.append(BigInt(second) * SECOND, Buffer.from(`picture ${second}`), flags);
}
writer.close();

// A decoder cannot start at second 32, so the read goes back to the key frame at 30.
for (const frame of store.read('door', { from: 32n * SECOND, to: 34n * SECOND, keyframe: true })) {
  console.log(frame.seq, Buffer.from(frame.data).toString());
}

store.close();
rmSync(folder, { recursive: true });
