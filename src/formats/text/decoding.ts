/** Bytes as text. A byte that the encoding does not have is refused, and never replaced. */
import { isUtf8 } from 'node:buffer';
import iconv from 'iconv-lite';
import { invalid, show } from '../../store/error.js';
import { atLine } from '../reading.js';

/** Longest first, since UTF-32's mark starts with UTF-16's. */
const MARKS: [encoding: string, mark: Buffer][] = [
  ['utf-32le', Buffer.of(0xff, 0xfe, 0, 0)],
  ['utf-32be', Buffer.of(0, 0, 0xfe, 0xff)],
  ['utf-8', Buffer.of(0xef, 0xbb, 0xbf)],
  ['utf-16le', Buffer.of(0xff, 0xfe)],
  ['utf-16be', Buffer.of(0xfe, 0xff)],
];
const HEAD_BYTES = 1024;
const REPLACEMENT = '\ufffd';

interface Decoder {
  /** Without bytes, the input has ended. `text` stops at a fault. */
  decode(bytes?: Buffer): { text: string; isFaulty: boolean };
}

export function checkEncoding(name: string): string {
  if (iconv.encodingExists(name) && !/^(base64|hex)$/i.test(name)) return name;
  throw invalid(`--encoding must be a name such as windows-1252 or gbk, not ${show(name)}.`);
}

function markedEncoding(head: Buffer): string | undefined {
  return MARKS.find(([, mark]) => head.subarray(0, mark.length).equals(mark))?.[0];
}

/** Digits and separators are ASCII, so in UTF-16 many bytes on one side are zero. */
function unmarkedEncoding(head: Buffer): string {
  const zeros = [0, 0];
  const bytes = head.subarray(0, HEAD_BYTES);
  bytes.forEach((byte, at) => (zeros[at % 2] += Number(byte === 0)));
  const [even, odd] = zeros;
  if (Math.max(even, odd) <= Math.max(bytes.length / 8, 4 * Math.min(even, odd))) return 'utf-8';
  return odd > even ? 'utf-16le' : 'utf-16be';
}

/** Where the last character starts, if it is not whole. */
function wholeLength(bytes: Buffer): number {
  for (let back = 1; back <= Math.min(3, bytes.length); back++) {
    const byte = bytes[bytes.length - back];
    if (byte < 0x80) break;
    if (byte >= 0xc0) return bytes.length - (Math.clz32(~byte << 24) > back ? back : 0);
  }
  return bytes.length;
}

function utf8Decoder(): Decoder {
  let rest: Buffer = Buffer.alloc(0);
  return {
    decode(chunk) {
      const all = chunk ? Buffer.concat([rest, chunk]) : rest;
      const bytes = all.subarray(0, chunk ? wholeLength(all) : all.length);
      rest = all.subarray(bytes.length);
      const text = bytes.toString();
      if (isUtf8(bytes)) return { text, isFaulty: false };
      const again = Buffer.from(text);
      const good = bytes.subarray(
        0,
        again.findIndex((byte, at) => byte !== bytes[at]),
      );
      return { text: good.toString(), isFaulty: true };
    },
  };
}

/** iconv-lite passes over half a character at the end of UTF-16, so the platform decodes that. */
function utf16Decoder(encoding: string): Decoder {
  const decoder = new TextDecoder(encoding, { fatal: true, ignoreBOM: true });
  return {
    decode(bytes) {
      try {
        return { text: decoder.decode(bytes, { stream: bytes !== undefined }), isFaulty: false };
      } catch {
        return { text: '', isFaulty: true };
      }
    },
  };
}

function decoderOf(encoding: string): Decoder {
  if (/^utf-?8$/i.test(encoding)) return utf8Decoder();
  if (/^utf-16[lb]e$/i.test(encoding)) return utf16Decoder(encoding);
  const decoder = iconv.getDecoder(encoding);
  return {
    decode(bytes) {
      const text = (bytes ? decoder.write(bytes) : decoder.end()) ?? '';
      const fault = text.indexOf(REPLACEMENT);
      return { text: fault < 0 ? text : text.slice(0, fault), isFaulty: fault >= 0 };
    },
  };
}

/** LF, CRLF and CR each end a line. */
export function countLineEnds(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  for (let at = text.indexOf('\r'); at >= 0; at = text.indexOf('\r', at + 1)) {
    if (text[at + 1] !== '\n') count++;
  }
  return count;
}

/** Holds the first bytes back until they can tell the encoding, and marks the end. */
async function* withHead(chunks: AsyncIterable<Uint8Array>): AsyncGenerator<Buffer | undefined> {
  let head: Buffer | undefined = Buffer.alloc(0);
  for await (const chunk of chunks) {
    const bytes: Buffer = Buffer.concat(head ? [head, chunk] : [chunk]);
    // A pipe that is waiting for an answer sends a short line, and no more.
    const isEnough: boolean =
      bytes.length >= HEAD_BYTES || (bytes.length >= 4 && bytes.includes(10));
    head = head && !isEnough ? bytes : undefined;
    if (!head) yield bytes;
  }
  if (head) yield head;
  yield undefined;
}

/** A byte-order mark outranks `encoding`. `advice` ends the message about a faulty byte. */
export async function* decodeText(
  chunks: AsyncIterable<Uint8Array>,
  encoding?: string,
  advice = 'Name its encoding, as in --encoding windows-1252.',
): AsyncGenerator<string, void> {
  let decoder: Decoder | undefined;
  let [line, tail] = [1, ''];
  for await (const bytes of withHead(chunks)) {
    if (!decoder && bytes) encoding = markedEncoding(bytes) ?? encoding ?? unmarkedEncoding(bytes);
    decoder ??= decoderOf(encoding ?? 'utf-8');
    const decoded = decoder.decode(bytes);
    const text = tail === '' ? decoded.text.replace(/^\ufeff/, '') : decoded.text;
    line += countLineEnds(text) - Number(tail.endsWith('\r') && text.startsWith('\n'));
    tail = (tail + text.slice(-24)).slice(-24);
    if (text !== '') yield text;
    if (!decoded.isFaulty) continue;
    const before = /[^\r\n]*$/.exec(tail)?.[0].toWellFormed();
    const place = before ? ` after ${show(before)}` : '';
    throw atLine(line, `the text${place} is not ${String(encoding).toUpperCase()}. ${advice}`);
  }
}
