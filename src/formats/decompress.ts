/** The content encodings of a body. None makes more than the limit, whatever the body says. */
import { constants } from 'node:buffer';
import { promisify } from 'node:util';
import { type Gunzip, gunzip } from 'node:zlib';
import { bufferOf } from '../arrow/memory.js';
import { FlightrecError, invalid, show } from '../store/error.js';
import { formatSize, KiB } from '../store/units.js';

const GZIP_MAGIC = 0x8b1f;
const ZSTD_MAGIC = 0xfd2f_b528;
/** With any low four bits, it starts a frame that holds no content. */
const ZSTD_SKIPPABLE = 0x184d_2a50;
const ZSTD_BLOCK_BYTES = 128 * KiB;
const [RUN_BLOCK, COMPRESSED_BLOCK] = [1, 2];

/** The encoding that a body's first bytes show. No text or map starts with them. */
export function sniffEncoding(body: Uint8Array): 'gzip' | 'zstd' | undefined {
  if (body.length < 4) return undefined;
  const magic = bufferOf(body).readUInt32LE();
  if (magic === ZSTD_MAGIC) return 'zstd';
  return (magic & 0xffff) === GZIP_MAGIC ? 'gzip' : undefined;
}

/** `encoding` is a Content-Encoding. A body that has none is returned as it is, if it is in the limit. */
export async function decompress(
  body: Uint8Array,
  encoding: string | undefined,
  limit: number,
): Promise<Buffer> {
  const bytes = bufferOf(body);
  switch (encoding?.trim().toLowerCase() ?? '') {
    case '':
    case 'identity':
      if (bytes.length > limit) throw tooLarge(limit);
      return bytes;
    case 'gzip':
    case 'x-gzip':
      return bytes.length === 0 ? bytes : decompressGzip(bytes, limit);
    case 'zstd':
      return decompressZstd(bytes, limit);
    default:
      throw invalid(`The content encoding must be gzip, zstd or identity, not ${show(encoding)}.`);
  }
}

function tooLarge(limit: number): FlightrecError {
  return new FlightrecError(
    'RESOURCE_EXHAUSTED',
    `The body is larger than ${formatSize(limit)} after decompression. Send it in parts, or ` +
      'raise maxMessageSize (--max-message-size).',
  );
}

function damaged(encoding: string, why: string): FlightrecError {
  return invalid(`The body is not valid ${encoding}: ${why}. Check its Content-Encoding.`);
}

async function decompressGzip(body: Buffer, limit: number): Promise<Buffer> {
  const maxOutputLength = Math.min(limit, constants.MAX_LENGTH);
  const chunkSize = Math.min(Math.max(8 * body.length, 4 * KiB), 1024 * KiB);
  let result;
  try {
    const output: unknown = await promisify(gunzip)(body, {
      maxOutputLength,
      chunkSize,
      info: true,
    });
    result = output as { buffer: Buffer; engine: Gunzip };
  } catch (error) {
    const { code, message } = error as NodeJS.ErrnoException;
    throw code === 'ERR_BUFFER_TOO_LARGE' ? tooLarge(limit) : damaged('gzip', message);
  }
  // zlib takes a zero after a member for padding, and passes over all that follows.
  if (body.subarray(result.engine.bytesWritten).some((byte) => byte !== 0)) {
    throw damaged('gzip', 'other bytes follow its end');
  }
  return result.buffer;
}

/** What the headers of the frames and blocks say of the content's size. It throws past the end. */
function zstdSize(body: Buffer): { least: number; most: number } {
  let [least, most, at] = [0, 0, 0];
  while (at !== body.length) {
    const magic = body.readUInt32LE(at);
    if (magic >>> 4 === ZSTD_SKIPPABLE >>> 4) {
      at += 8 + body.readUInt32LE(at + 4);
      continue;
    }
    if (magic !== ZSTD_MAGIC) throw new RangeError('No frame starts here.');
    const flags = body.readUInt8(at + 4);
    const isOneSegment = (flags >> 5) & 1;
    const sizeBytes = [isOneSegment, 2, 4, 8][flags >> 6];
    at += 6 - isOneSegment + [0, 1, 2, 4][flags & 3];
    let stated = sizeBytes === 2 ? 256 : 0;
    for (let place = 0; place < sizeBytes; place++) stated += body.readUInt8(at++) * 256 ** place;
    least += stated;
    for (let isLast = false; !isLast;) {
      const header = body.readUIntLE(at, 3);
      const [type, size] = [(header >> 1) & 3, header >> 3];
      isLast = (header & 1) === 1;
      at += 3 + (type === RUN_BLOCK ? 1 : size);
      most += type === COMPRESSED_BLOCK ? ZSTD_BLOCK_BYTES : size;
    }
    const hasChecksum = (flags >> 2) & 1;
    at += 4 * hasChecksum;
  }
  return { least, most };
}

/** The codec fills a buffer of a given size, and gives no reason when it fails. */
async function decompressZstd(body: Buffer, limit: number): Promise<Buffer> {
  let size;
  try {
    size = zstdSize(body);
  } catch {
    throw damaged('zstd', 'it is not a row of whole frames');
  }
  if (size.least > limit) throw tooLarge(limit);
  const { default: codec } = await import('@foxglove/wasm-zstd');
  await codec.isLoaded;
  try {
    return codec.decompress(body, Math.min(size.most, limit));
  } catch {
    throw size.most > limit ? tooLarge(limit) : damaged('zstd', 'a frame does not decompress');
  }
}
