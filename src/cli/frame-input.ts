/** Cuts files and standard input into payloads for `put`, in bounded memory. */
import {
  accessSync,
  closeSync,
  constants,
  createReadStream,
  fstatSync,
  openSync,
  statSync,
} from 'node:fs';
import { Socket } from 'node:net';
import { addAbortSignal, type Readable } from 'node:stream';
import { isatty, ReadStream as TerminalStream } from 'node:tty';
import { invalid, show, toFlightrecError } from '../store/error.js';

const READ_BYTES = 256 * 1024;
const LINE_FEED = 0x0a;
const CARRIAGE_RETURN = 0x0d;

export interface Input {
  /** Undefined for standard input. */
  path?: string;
  /** Names it inside a message. */
  label: string;
  /** Known only for a regular file. */
  size?: number;
  modified?: bigint;
}

/** Throws unless `path` can be read. `-` is standard input. */
export function inspectInput(path: string): Input {
  const isPiped = path === '-';
  const label = isPiped ? 'standard input' : show(path);
  try {
    const stats = isPiped ? fstatSync(0, { bigint: true }) : statSync(path, { bigint: true });
    if (stats.isDirectory()) throw invalid(`${label} is a folder. Name the files in it.`);
    const size = stats.isFile() ? Number(stats.size) : undefined;
    if (isPiped) return { label, size };
    accessSync(path, constants.R_OK);
    return { path, label, size, modified: stats.mtimeNs };
  } catch (error) {
    throw toFlightrecError(error, `Cannot read ${label}`);
  }
}

/** Where payloads end. */
export interface Cutter {
  /** The length of the rest of the current payload, if it ends within `bytes`. */
  find(bytes: Buffer, heldBytes: number): number | undefined;
  trim?(payload: Buffer): Buffer;
  /** Whether an input with no bytes is still a payload. */
  keepsEmpty?: boolean;
}

export const WHOLE: Cutter = { find: () => undefined, keepsEmpty: true };

export const LINES: Cutter = {
  find: (bytes) => bytes.indexOf(LINE_FEED) + 1 || undefined,
  trim(line) {
    if (line.at(-1) !== LINE_FEED) return line;
    return line.subarray(0, line.at(-2) === CARRIAGE_RETURN ? -2 : -1);
  },
};

export function chunksOf(size: number): Cutter {
  return { find: (bytes, held) => (held + bytes.length >= size ? size - held : undefined) };
}

/**
 * Yields the payloads that each read completes, so that a slow pipe's are stored as they come and a
 * fast one's in batches. One that outgrows `maxBytes` is yielded unfinished, and is the last.
 */
async function* cut(
  source: AsyncIterable<Buffer>,
  cutter: Cutter,
  maxBytes: number,
): AsyncGenerator<Buffer[]> {
  let held: Buffer[] = [];
  let heldBytes = 0;
  for await (let bytes of source) {
    const payloads: Buffer[] = [];
    for (let end; (end = cutter.find(bytes, heldBytes)) !== undefined;) {
      const last = bytes.subarray(0, end);
      const payload = heldBytes === 0 ? last : Buffer.concat([...held, last]);
      payloads.push(cutter.trim?.(payload) ?? payload);
      bytes = bytes.subarray(end);
      held = [];
      heldBytes = 0;
    }
    held.push(bytes);
    heldBytes += bytes.length;
    if (payloads.length > 0) yield payloads;
    // One byte over may still be the first half of a CRLF.
    if (heldBytes > maxBytes + 1) break;
  }
  if (heldBytes > 0 || cutter.keepsEmpty) yield [Buffer.concat(held)];
}

/** A file stream cannot be aborted while it waits, as it may for ever on a pipe or a serial port. */
function open(path: string): Readable {
  const fd = openSync(path, constants.O_RDONLY | constants.O_NONBLOCK | constants.O_NOCTTY);
  if (fstatSync(fd).isFIFO()) return new Socket({ fd, readable: true, writable: false });
  if (isatty(fd)) return new TerminalStream(fd);
  closeSync(fd);
  return createReadStream(path, { highWaterMark: READ_BYTES });
}

/** An abort ends the payloads without an error, and drops the one that is unfinished. */
export async function* payloadsOf(
  { path, label }: Input,
  cutter: Cutter,
  maxBytes: number,
  signal: AbortSignal,
): AsyncGenerator<Buffer[]> {
  try {
    const stream = path === undefined ? process.stdin : open(path);
    yield* cut(addAbortSignal(signal, stream), cutter, maxBytes);
  } catch (error) {
    if (!signal.aborted) throw toFlightrecError(error, `Cannot read ${label}`);
  }
}
