/** The forms in which `get` and `tail` give frames out. */
import { isUtf8 } from 'node:buffer';
import { appendFile, mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { toFlightrecError } from '../store/error.js';
import { formatTime } from '../store/time.js';
import type { Frame } from '../store/types.js';
import { formatSize } from '../store/units.js';
import { printable, write } from './output.js';

export const INDEX_FILE = 'frames.jsonl';
const PREVIEW_BYTES = 48;
const NEWLINE = Buffer.from('\n');

export interface FormFlags {
  json?: boolean;
  raw?: boolean;
  lines?: boolean;
  out?: string;
  extension?: string;
}

/** Takes the frames of one batch, and resolves when it is ready for more. */
export type FrameOutput = (frames: Frame[]) => Promise<void>;

function bufferOf({ buffer, byteOffset, length }: Uint8Array): Buffer {
  return Buffer.from(buffer, byteOffset, length);
}

/** The start of a payload: quoted if it is text, and otherwise in hexadecimal. */
function preview(data: Uint8Array): string {
  let end = Math.min(data.length, PREVIEW_BYTES);
  // Stop before a character that the cut would split. One has three trailing bytes at most.
  while (end < data.length && end > PREVIEW_BYTES - 3 && data[end] >> 6 === 0b10) end--;
  const start = bufferOf(data).subarray(0, end);
  if (isUtf8(start) && !start.some((byte) => byte < 0x09)) {
    return JSON.stringify(start.toString()) + (end < data.length ? '…' : '');
  }
  const shown = PREVIEW_BYTES / 3;
  return start.toString('hex', 0, shown) + (data.length > shown ? '…' : '');
}

/** Columns have fixed widths, since the rows are printed as they arrive. */
function row(...[seq, time, size, flags, aux, data]: string[]): string {
  const cells = [seq.padStart(8), time.padEnd(30), size.padStart(10), flags.padEnd(5)];
  return `${printable([...cells, aux.padStart(4), data].join('  '))}\n`;
}

function listingRow({ seq, time, data, flags, aux, metadata = {} }: Frame): string {
  const named = flags === 1 ? 'key' : `0x${flags.toString(16)}`;
  const cells = [formatTime(time), formatSize(data.length), flags === 0 ? '-' : named];
  const line = row(String(seq), ...cells, String(aux), preview(data));
  if (Object.keys(metadata).length === 0) return line;
  return `# metadata ${printable(JSON.stringify(metadata))}\n${line}`;
}

function listing(): FrameOutput {
  let heading = row('SEQ', 'TIME', 'SIZE', 'FLAGS', 'AUX', 'DATA');
  return async (frames) => {
    await write(heading + frames.map(listingRow).join(''));
    heading = '';
  };
}

/** Written by hand because `aux` must keep every digit. `payload` is a ready JSON member. */
function jsonLine({ seq, time, flags, aux, metadata, gap }: Frame, payload: string): string {
  let line = `{"seq":${seq},"time":"${formatTime(time)}","flags":${flags},"aux":${aux}`;
  if (metadata) line += `,"metadata":${printable(JSON.stringify(metadata))}`;
  if (gap)
    line += `,"gap":{"from_seq":${gap.fromSeq},"to_seq":${gap.toSeq},"reason":"${gap.reason}"}`;
  return `${line},${payload}}\n`;
}

const jsonLines: FrameOutput = (frames) =>
  write(
    frames
      .map((frame) => jsonLine(frame, `"data":"${bufferOf(frame.data).toString('base64')}"`))
      .join(''),
  );

function payloads(separator: Uint8Array[]): FrameOutput {
  const decoder = new TextDecoder();
  return (frames) => {
    const bytes = Buffer.concat(frames.flatMap(({ data }) => [data, ...separator]));
    if (!process.stdout.isTTY) return write(bytes);
    // A terminal would obey the escape sequences in whatever was recorded.
    return write(printable(decoder.decode(bytes, { stream: true }), '\n\t'));
  };
}

/** Files are named by `seq` alone: nothing that a writer chose becomes part of a path. */
function files(folder: string, extension: string): FrameOutput {
  return async (frames) => {
    let index = '';
    try {
      await mkdir(folder, { recursive: true });
      try {
        for (const frame of frames) {
          const name = `${String(frame.seq).padStart(12, '0')}.${extension}`;
          await writeFile(join(folder, name), frame.data, { flag: 'wx' });
          index += jsonLine(frame, `"file":"${name}"`);
        }
      } finally {
        if (index !== '') await appendFile(join(folder, INDEX_FILE), index);
      }
    } catch (error) {
      throw toFlightrecError(error, `Cannot write to ${folder}`);
    }
  };
}

export function frameOutput({ json, raw, lines, out, extension = 'bin' }: FormFlags): FrameOutput {
  if (out !== undefined) return files(out, extension);
  if (raw || lines) return payloads(lines ? [NEWLINE] : []);
  return json ? jsonLines : listing();
}
