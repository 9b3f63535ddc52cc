/** Prepares and inspects the stores that commands work on, through the library. */
import { closeSync, openSync, readFileSync, writeSync } from 'node:fs';
import { Store } from 'flightrec';
import { SMALL } from './command.js';

export const SECOND = 1_000_000_000n;

/** Frame `i` is at second `i`, holds `payloadOf(i)`, and is a key frame if 4 divides `i`. */
export function record(shell, stream, count, { payloadOf = (i) => `frame ${i}`, ...options } = {}) {
  const store = Store.open(shell.path('data'), SMALL);
  const writer = store.writer(stream, options);
  for (let i = 0; i < count; i++) {
    writer.append(BigInt(i) * SECOND, Buffer.from(payloadOf(i)), i % 4 === 0 ? 1 : 0);
  }
  writer.close();
  store.close();
}

/** A stream's frames, each with its payload as `text` too. */
export function stored(shell, stream, { data = 'data', ...options } = {}) {
  const store = Store.open(shell.path(data), { readOnly: true });
  try {
    const frames = [...store.read(stream, options)];
    return frames.map((frame) => ({ ...frame, text: Buffer.from(frame.data).toString() }));
  } finally {
    store.close();
  }
}

export function storedTexts(shell, stream, options) {
  return stored(shell, stream, options).map(({ text }) => text);
}

/** Ends with a long frame. The store has a spare copy of a stream's last bytes, which hides damage. */
export function recordWithoutSpare(shell, stream, count) {
  record(shell, stream, count, {
    payloadOf: (i) => (i < count - 1 ? `frame ${i}` : Buffer.alloc(2048)),
  });
}

/** Flips a bit of the payload `text` in the ring. */
export function damage(shell, text) {
  const ring = shell.path('data', 'data.ring');
  const bytes = readFileSync(ring);
  const position = bytes.lastIndexOf(text);
  if (position < 0) throw new Error(`${ring} does not hold ${text}`);
  const file = openSync(ring, 'r+');
  writeSync(file, Buffer.of(bytes[position] ^ 1), 0, 1, position);
  closeSync(file);
}
