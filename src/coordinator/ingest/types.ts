import type { Refusals } from '../../formats/points.js';

export interface Body {
  format: 'line protocol' | 'msgpack' | 'json';
  /** A Content-Encoding. Without one, gzip and zstd are known by their first bytes. */
  encoding?: string;
  /** It stays the caller's, who leaves it unchanged until the call ends. */
  body: Uint8Array;
  /** Nanoseconds by default for line protocol, and `auto` for the others. */
  precision?: string;
  /** The most bytes of the body, after decompression. */
  limit: number;
}

export interface IngestRequest extends Body {
  database?: string;
  /** Otherwise one bad line keeps all the others out. */
  acceptsPartial: boolean;
  /** Otherwise the call ends once the rows are written. */
  waitsForDisk: boolean;
  signal?: AbortSignal;
}

export interface IngestResult extends Refusals {
  /** How many lines were stored. */
  rows: number;
}
