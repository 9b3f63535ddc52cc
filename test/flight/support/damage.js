import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { join } from 'node:path';

/** Changes a byte of a payload wherever the ring of the harness's store has it. */
export function damagePayload(directory, payload) {
  const ring = join(directory, 'data', 'data.ring');
  const bytes = readFileSync(ring);
  const file = openSync(ring, 'r+');
  for (let at = bytes.indexOf(payload); at >= 0; at = bytes.indexOf(payload, at + 1))
    writeSync(file, '#', at);
  closeSync(file);
}
