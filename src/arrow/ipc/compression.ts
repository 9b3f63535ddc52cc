/** The codecs of compressed IPC bodies. Each yields exactly the stated size, or throws. */
import { FlightrecError } from '../../store/error.js';
import { malformed, type Table } from './flatbuffer.js';
import { BODY_COMPRESSION, CODEC, RECORD_BATCH } from './format.js';
import { decompressLz4 } from './lz4.js';
import { batchOf, openMessage } from './message.js';

export type Decompress = (input: Buffer, size: number) => Buffer;

/** A run-length block of 4 bytes stands for at most 128 KiB. */
const MAX_ZSTD_RATIO = 32_768;

let zstd: Decompress | undefined;

/** Node 20 has no ZSTD, and its WebAssembly build loads asynchronously. Few callers need it. */
export async function loadCodecs(): Promise<void> {
  const { default: codec } = await import('@foxglove/wasm-zstd');
  await codec.isLoaded;
  zstd = codec.decompress;
}

/** Whether this message can be decoded only after `loadCodecs`. */
export function needsCodecs(header: Buffer): boolean {
  const compression = batchOf(openMessage(header))?.table(RECORD_BATCH.compression);
  return compression?.integer(BODY_COMPRESSION.codec, 1) === CODEC.zstd;
}

function decompressZstd(input: Buffer, size: number): Buffer {
  if (!zstd) throw new FlightrecError('UNIMPLEMENTED', 'ZSTD bodies are not read here.');
  let output: Buffer | undefined;
  try {
    if (size <= input.length * MAX_ZSTD_RATIO) output = zstd(input, size);
  } catch {
    // The codec gives no reason, so its failure reads the same as a wrong size.
  }
  if (output?.length === size) return output;
  throw malformed('a ZSTD buffer does not decompress to its stated size');
}

const CODECS: Partial<Record<number, Decompress>> = {
  [CODEC.lz4]: decompressLz4,
  [CODEC.zstd]: decompressZstd,
};

export function codecOf(compression: Table): Decompress {
  const codec = CODECS[compression.integer(BODY_COMPRESSION.codec, 1)];
  if (codec && compression.integer(BODY_COMPRESSION.method, 1) === 0) return codec;
  throw malformed('its compression is neither LZ4 nor ZSTD, buffer by buffer');
}
